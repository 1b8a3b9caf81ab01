// Finds where each record of a JSON file ends, so that `JSON.parse` can take them one at a time.

import { atLine, invalid, tooLarge } from '../errors';
import { formatBytes } from '../terminal/text';

/** The text of one record. */
export interface Piece {
  /** Its first line: from 1, blank lines included, as an editor counts. */
  readonly line: number;
  readonly text: string;
}

/**
 * - `lines`: each line is a record.
 * - `values`: objects and arrays follow one another, however they are laid out.
 * - `arrays`: each item of an array is a record, and further arrays may follow.
 */
export type JsonLayout = 'lines' | 'values' | 'arrays';

const MAX_RECORD_CHARS = 256 * 1024 * 1024;
const [LF, CR, QUOTE, BACKSLASH, COMMA, OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT] =
  Buffer.from('\n\r"\\,[]{}');
/** With the byte-order marks of joined files, and the Ctrl-Z with which old tools end one. */
const BLANK = /[\s\cZ]/;

export async function* splitJson(
  texts: AsyncIterable<string>,
  name: string,
  layout: JsonLayout,
  maxRecordChars: number = MAX_RECORD_CHARS,
): AsyncGenerator<Piece, void> {
  const splitter = new Splitter(name, layout, maxRecordChars);
  for await (const text of texts) for (const piece of splitter.push(text)) yield piece;
  yield* splitter.end();
}

class Splitter {
  readonly #name: string;
  readonly #layout: JsonLayout;
  readonly #maxRecordChars: number;
  #line: number = 1;
  /** In the array of records: before the first item, after an item, or before a later one. */
  #place: 'outside' | 'first' | 'after' | 'later' = 'outside';
  /** What ends the record that is being read. Absent between records. */
  #endsAt: 'line' | 'bracket' | 'comma' | undefined = undefined;
  #firstLine: number = 0;
  #record: string = '';
  #depth: number = 0;
  #isInString: boolean = false;
  #isEscaped: boolean = false;

  constructor(name: string, layout: JsonLayout, maxRecordChars: number) {
    this.#name = name;
    this.#layout = layout;
    this.#maxRecordChars = maxRecordChars;
  }

  *push(text: string): Generator<Piece> {
    for (let at = 0; at < text.length;) {
      if (this.#endsAt === undefined && !this.#begins(text, at)) {
        at++;
        continue;
      }
      const end = this.#findEnd(text, at);
      this.#record += text.slice(at, end);
      if (this.#record.length > this.#maxRecordChars) {
        const limit = formatBytes(this.#maxRecordChars);
        throw atLine(this.#name, this.#firstLine, tooLarge(`it is longer than ${limit}`));
      }
      if (end === undefined) return;
      yield this.#take();
      at = end;
    }
  }

  *end(): Generator<Piece> {
    if (this.#place !== 'outside') throw this.#refusal('the file ends before its array does');
    if (this.#endsAt !== undefined) yield this.#take();
  }

  /** Takes a character between records, and says whether it is the first of one. */
  #begins(text: string, at: number): boolean {
    const code = text.charCodeAt(at);
    if (endsLine(text, at)) this.#line++;
    if (BLANK.test(text[at])) return false;
    if (this.#layout === 'arrays') {
      if (this.#passesPunctuation(code)) return false;
      this.#endsAt = 'comma';
    } else {
      const opens = code === OPEN_OBJECT || code === OPEN_ARRAY;
      this.#endsAt = opens && this.#layout === 'values' ? 'bracket' : 'line';
    }
    this.#firstLine = this.#line;
    return true;
  }

  #passesPunctuation(code: number): boolean {
    const place = this.#place;
    if (place === 'outside') {
      if (code !== OPEN_ARRAY) throw this.#refusal('there is more after the end of the array');
      this.#place = 'first';
    } else if (code === CLOSE_ARRAY && place !== 'later') this.#place = 'outside';
    else if (code === COMMA && place === 'after') this.#place = 'later';
    else if (code === COMMA || code === CLOSE_ARRAY) {
      throw this.#refusal('this is not JSON (the array has a comma too many)');
    } else if (place === 'after') throw this.#refusal('this is not JSON (a comma is missing)');
    else {
      this.#place = 'after';
      return false;
    }
    return true;
  }

  /** Where the record ends, unless it goes on in the next text. Whether it is JSON is not decided here. */
  #findEnd(text: string, at: number): number | undefined {
    const endsAt = this.#endsAt;
    for (; at < text.length; at++) {
      const code = text.charCodeAt(at);
      if (code === LF || code === CR) {
        // No string holds a line break, so this record is broken, and must not swallow the next.
        if (endsAt === 'line' || this.#isInString) return at;
        if (endsLine(text, at)) this.#line++;
      } else if (endsAt === 'line') continue;
      else if (this.#isEscaped) this.#isEscaped = false;
      else if (code === QUOTE) this.#isInString = !this.#isInString;
      else if (this.#isInString) this.#isEscaped = code === BACKSLASH;
      else if (code === OPEN_OBJECT || code === OPEN_ARRAY) this.#depth++;
      else if (this.#depth === 0) {
        if (code === COMMA || code === CLOSE_ARRAY) return at;
      } else if ((code === CLOSE_OBJECT || code === CLOSE_ARRAY) && --this.#depth === 0) {
        return at + 1;
      }
    }
    return undefined;
  }

  #take(): Piece {
    const piece = { line: this.#firstLine, text: this.#record.trimEnd() };
    this.#record = '';
    this.#endsAt = undefined;
    this.#depth = 0;
    this.#isInString = this.#isEscaped = false;
    return piece;
  }

  #refusal(problem: string): unknown {
    return atLine(this.#name, this.#line, invalid(problem));
  }
}

function endsLine(text: string, at: number): boolean {
  const code = text.charCodeAt(at);
  return code === LF || (code === CR && text.charCodeAt(at + 1) !== LF);
}
