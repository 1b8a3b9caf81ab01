// The one place where the bytes of an imported file become lines of text.

import { TreeringError } from '@treering/db';
import { invalid } from '../errors';
import { formatBytes } from '../terminal/text';

export interface Line {
  /** From 1, blank lines included, as an editor counts. */
  readonly number: number;
  readonly text: string;
}

type Encoding = 'UTF-8' | 'UTF-16LE' | 'UTF-16BE';

const MAX_LINE_BYTES = 256 * 1024 * 1024;
const SNIFF_BYTES = 16;
const LF = 0x0a;
const CR = 0x0d;
/** Old Windows tools end a file with it. */
const CTRL_Z = '\x1a';

/** What a file is by its first bytes, in hexadecimal, if that rules out reading it. */
const UNREADABLE: readonly [RegExp, string][] = [
  [/^(fffe0000|0000feff|000000..|..000000)/, 'is in UTF-32; save it as UTF-8'],
  [/^1f8b/, 'is compressed with gzip; pipe it through gunzip, and give - as the file'],
  [/^504b0304/, 'is a zip archive or a spreadsheet, not JSON Lines'],
  [/^5452454552494e47/, 'is a Treering database, not JSON Lines'],
];

/** The lines that are not blank, without the space around them. LF, CRLF and CR all end a line. */
export async function* readLines(
  chunks: AsyncIterable<Uint8Array>,
  name: string,
  maxLineBytes: number = MAX_LINE_BYTES,
): AsyncGenerator<Line, void> {
  let splitter: LineSplitter | undefined;
  let head: Uint8Array = new Uint8Array(0);
  for await (let chunk of chunks) {
    if (splitter === undefined) {
      chunk = head = Buffer.concat([head, chunk]);
      if (head.length < SNIFF_BYTES) continue;
      splitter = new LineSplitter(encodingOf(head, name), name, maxLineBytes);
    }
    for (const line of splitter.push(chunk)) yield line;
  }
  if (splitter === undefined) {
    splitter = new LineSplitter(encodingOf(head, name), name, maxLineBytes);
    yield* splitter.push(head);
  }
  yield* splitter.end();
}

/** JSON starts with an ASCII character, so a zero beside it gives UTF-16 away without a mark. */
function encodingOf(head: Uint8Array, name: string): Encoding {
  const start = Buffer.from(head.subarray(0, SNIFF_BYTES)).toString('hex');
  for (const [pattern, problem] of UNREADABLE) {
    if (pattern.test(start)) throw invalid(`${name} ${problem}`);
  }
  if (/^(fffe|..00)/.test(start)) return 'UTF-16LE';
  return /^(feff|00)/.test(start) ? 'UTF-16BE' : 'UTF-8';
}

/** Splits before it decodes, so that bad bytes can be blamed on their line. */
class LineSplitter {
  readonly #encoding: Encoding;
  readonly #name: string;
  readonly #maxLineBytes: number;
  readonly #decoder: InstanceType<typeof TextDecoder>;
  #number: number = 1;
  #parts: Uint8Array[] = [];
  #partBytes: number = 0;
  /** Half a UTF-16 unit from the end of the last chunk. */
  #odd: Uint8Array = new Uint8Array(0);
  #previousUnit: number = 0;

  constructor(encoding: Encoding, name: string, maxLineBytes: number) {
    this.#encoding = encoding;
    this.#name = name;
    this.#maxLineBytes = maxLineBytes;
    this.#decoder = new TextDecoder(encoding, { fatal: true });
  }

  *push(chunk: Uint8Array): Generator<Line> {
    const bytes = this.#odd.length > 0 ? Buffer.concat([this.#odd, chunk]) : chunk;
    const unitBytes = this.#encoding === 'UTF-8' ? 1 : 2;
    const end = bytes.length - (bytes.length % unitBytes);
    let start = 0;
    for (let at; (at = this.#findBreak(bytes, start, end)) < end; start = at + unitBytes) {
      const unit = this.#unitAt(bytes, at);
      const endsCrLf =
        unit === LF && this.#previousUnit === CR && at - start + this.#partBytes === 0;
      this.#previousUnit = unit;
      if (endsCrLf) continue;
      this.#keep(bytes.subarray(start, at));
      const line = this.#take();
      if (line !== undefined) yield line;
    }
    this.#keep(bytes.subarray(start, end));
    this.#odd = bytes.subarray(end);
  }

  *end(): Generator<Line> {
    this.#keep(this.#odd);
    const line = this.#take();
    if (line !== undefined && line.text !== CTRL_Z) yield line;
  }

  #findBreak(bytes: Uint8Array, at: number, end: number): number {
    if (this.#encoding === 'UTF-8') while (at < end && !isBreak(bytes[at])) at++;
    else while (at < end && !isBreak(this.#unitAt(bytes, at))) at += 2;
    return at;
  }

  #unitAt(bytes: Uint8Array, at: number): number {
    if (this.#encoding === 'UTF-8') return bytes[at];
    const highAt = this.#encoding === 'UTF-16BE' ? 0 : 1;
    return (bytes[at + highAt] << 8) | bytes[at + 1 - highAt];
  }

  #keep(part: Uint8Array): void {
    if (part.length > 0) this.#parts.push(part);
    this.#partBytes += part.length;
    if (this.#partBytes <= this.#maxLineBytes) return;
    const limit = formatBytes(this.#maxLineBytes);
    throw new TreeringError('TOO_LARGE', `${this.#place()}: it is longer than ${limit}`);
  }

  #take(): Line | undefined {
    const bytes = this.#parts.length === 1 ? this.#parts[0] : Buffer.concat(this.#parts);
    let text: string;
    try {
      // This also trims a byte-order mark, which joined files have in the middle.
      text = this.#decoder.decode(bytes).trim();
    } catch {
      throw invalid(`${this.#place()}: it is not valid ${this.#encoding}; save the file as UTF-8`);
    }
    this.#parts = [];
    this.#partBytes = 0;
    const number = this.#number++;
    return text === '' ? undefined : { number, text };
  }

  #place(): string {
    return `${this.#name}, line ${this.#number}`;
  }
}

function isBreak(unit: number): boolean {
  return unit === LF || unit === CR;
}
