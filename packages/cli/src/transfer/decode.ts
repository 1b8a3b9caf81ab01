// The one place where the bytes of an imported file become text.

import { TextDecoder } from 'node:util';
import { atLine, invalid } from '../errors';
import { quoted } from '../terminal/text';
import { countLineBreaks, peek, type Texts } from './chunks';

export interface Decoding {
  readonly encoding?: string;
  /** If given, a file that is not UTF-8 is taken for Windows-1252, unless this throws the refusal. */
  readonly onGuess?: (refusal: unknown) => void;
}

const SNIFF_BYTES = 16;
const REPLACEMENT = '\ufffd';
const NOT_ASCII = /\P{ASCII}/u;
const STREAM = { stream: true };

/** What a file is by its first bytes, in hexadecimal, if that rules out reading it. */
const UNREADABLE: readonly [RegExp, string][] = [
  [/^(fffe0000|0000feff|000000..|..000000)/, 'is in UTF-32, or no text at all; save it as UTF-8'],
  [/^(504b0304|d0cf11e0)/, 'is a zip archive or a workbook; unpack it, or save the sheet as CSV'],
  [
    /^(1f8b|28b52ffd|fd377a585a|425a683.3141)/,
    'is compressed in a way that import does not undo; unpack it, or pipe it in and give - as the file',
  ],
  [/^53514c69746520666f726d6174/, 'is a SQLite database; save a table as CSV or JSON first'],
  [/^5452454552494e47/, 'is a Treering database; export it first'],
];

/** What other code pages look like when they are read as Windows-1252, and Western text does not. */
const NOT_WESTERN = new RegExp(
  [
    /[\x80-\x9f¤¦¨¬¯¸]/u, // Hardly ever typed.
    /[^\p{ASCII}\s•…–—]{4}/u, // A word in another script.
    /[ÂÃ]\P{ASCII}|â€/u, // UTF-8.
    /\p{Ll}[^\p{ASCII}\P{Lu}]|\p{L}[^\p{ASCII}\P{Lu}]\p{Ll}/u, // A capital inside a word.
    /\p{L}[^\p{ASCII}\p{L}\s‘’´–—·…×°®™\xad]\p{L}/u, // A sign inside a word.
    /[£¥¹³¼¾÷†‡ƒˆ˜‰]\p{L}|\p{L}[¹±¶¿¡ƒˆ˜]/u, // A sign at either end of one.
  ]
    .map(({ source }: RegExp): string => source)
    .join('|'),
  'u',
);
/** The longest match of the above, less one. */
const WESTERN_CONTEXT_CHARS = 3;

/** No chunk of the result ends between a CR and its LF. A byte-order mark is left in. */
export async function* decodeText(
  source: AsyncIterable<Uint8Array>,
  name: string,
  decoding: Decoding = {},
): Texts {
  const [head, chunks] = await peek(source, SNIFF_BYTES);
  try {
    const decoder = new Decoder(Buffer.concat(head), name, decoding);
    for await (const chunk of chunks) yield decoder.decode(chunk);
    yield decoder.decode(undefined);
  } finally {
    await chunks.return();
  }
}

/** The name that the encoding goes by, or nothing if there is no such encoding. */
export function encodingNamed(label: string): string | undefined {
  try {
    return new TextDecoder(label).encoding;
  } catch {
    return undefined;
  }
}

/** Without a mark, a zero beside the first character gives UTF-16 away. */
function markedEncoding(head: Buffer, name: string): string | undefined {
  const start = head.toString('hex', 0, SNIFF_BYTES);
  for (const [pattern, problem] of UNREADABLE) {
    if (pattern.test(start)) throw invalid(`${name} ${problem}`);
  }
  if (start.startsWith('efbbbf')) return 'utf-8';
  if (/^(fffe|..00)/.test(start)) return 'utf-16le';
  return /^(feff|00)/.test(start) ? 'utf-16be' : undefined;
}

class Decoder {
  readonly #name: string;
  readonly #onGuess: Decoding['onGuess'];
  readonly #strict: TextDecoder;
  /** Runs beside the strict one, which cannot say where it failed. */
  readonly #lenient: TextDecoder;
  #guessed: TextDecoder | undefined = undefined;
  /** The bytes of an unfinished character, for as long as all before them was ASCII. */
  #undecided: Uint8Array | undefined;
  #line: number = 1;
  #context: string = '';
  #heldReturn: string = '';

  constructor(head: Buffer, name: string, { encoding, onGuess }: Decoding) {
    const known = markedEncoding(head, name) ?? encoding;
    this.#name = name;
    this.#onGuess = onGuess;
    this.#strict = new TextDecoder(known, { ignoreBOM: true, fatal: true });
    this.#lenient = new TextDecoder(known, { ignoreBOM: true });
    this.#undecided = known === undefined && onGuess ? new Uint8Array(0) : undefined;
  }

  /** Without bytes, the file has ended. */
  decode(bytes: Uint8Array | undefined): string {
    const text = this.#heldReturn + (this.#guessed ? this.#western(bytes) : this.#exact(bytes));
    this.#heldReturn = bytes !== undefined && text.endsWith('\r') ? '\r' : '';
    const ready = this.#heldReturn ? text.slice(0, -1) : text;
    this.#line += countLineBreaks(ready);
    return ready;
  }

  #exact(bytes: Uint8Array | undefined): string {
    const undecided =
      this.#undecided && Buffer.concat([this.#undecided, ...(bytes ? [bytes] : [])]);
    const text = this.#lenient.decode(bytes, bytes && STREAM);
    try {
      this.#strict.decode(bytes, bytes && STREAM);
    } catch {
      const refusal = this.#refusal(text, text.indexOf(REPLACEMENT));
      if (undecided === undefined) throw refusal;
      this.#onGuess?.(refusal);
      this.#guessed = new TextDecoder('windows-1252');
      return this.#western(undecided);
    }
    this.#undecided =
      undecided && !NOT_ASCII.test(text) ? undecided.subarray(text.length) : undefined;
    this.#context = text.slice(-WESTERN_CONTEXT_CHARS) || this.#context;
    return text;
  }

  #western(bytes: Uint8Array | undefined): string {
    // Unless it streams, Node 20 decodes this code page as Latin-1, which has no euro sign.
    const text = this.#guessed?.decode(bytes, STREAM) ?? '';
    const inContext = this.#context + text;
    const doubtAt = inContext.search(NOT_WESTERN);
    if (doubtAt >= 0) throw this.#refusal(text, Math.max(doubtAt - this.#context.length, 0));
    this.#context = inContext.slice(-WESTERN_CONTEXT_CHARS);
    return text;
  }

  #refusal(text: string, at: number): unknown {
    const line = this.#line + countLineBreaks(this.#heldReturn + text.slice(0, at));
    const near = quoted(text.slice(Math.max(at - 12, 0), at + 12));
    const problem =
      `it is not valid ${this.#strict.encoding.toUpperCase()} near ${near}; save the file as ` +
      'UTF-8, or name its encoding, as in --encoding windows-1252';
    return atLine(this.#name, line, invalid(problem));
  }
}
