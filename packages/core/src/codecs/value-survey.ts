import { builtInClassOf, hasSymbolKey, isBytes, isDate, isDenseArray } from './kinds';
import type { ShapeTable } from './shapes';
import { isWellFormed } from './utf8';

/** msgpackr recurses. Deeper values take the graph form, which is flat. */
const MAX_PLAIN_DEPTH = 64;
/** Up to this many objects, searching a list is cheaper than making a set. */
const LISTED_OBJECTS = 16;
const BYTE_ORDER_MARK = 0xfeff;
/** msgpackr decodes a string in one call, which V8 refuses from about 512 MiB of UTF-8. */
const MAX_PLAIN_CHARS = 2 ** 27;

/** msgpackr replaces lone surrogates, and drops a byte order mark that starts a long string. */
export function isPlainString(text: string): boolean {
  if (text.length > MAX_PLAIN_CHARS) return false;
  return text.length === 0 || (text.charCodeAt(0) !== BYTE_ORDER_MARK && isWellFormed(text));
}

/** msgpackr renames `__proto__`. */
export function isPlainName(name: string): boolean {
  return name !== '__proto__' && isPlainString(name);
}

/** One walk over a value: would msgpackr bring it back unchanged, and which shapes does it need? */
export class Survey {
  /** The table that the walk began with, plus the shapes that it met and had room for. */
  table: ShapeTable;
  allShaped: boolean = true;
  readonly #addsShapes: boolean;
  #root: object | undefined;
  #listed: object[] | undefined;
  #others: Set<object> | undefined;

  constructor(table: ShapeTable, addsShapes: boolean) {
    this.table = table;
    this.#addsShapes = addsShapes;
  }

  isPlain(value: unknown, depth: number): boolean {
    if (typeof value === 'string') return isPlainString(value);
    if (typeof value === 'number') return !Object.is(value, -0);
    if (typeof value !== 'object') return typeof value !== 'function' && typeof value !== 'symbol';
    if (value === null) return true;
    if (depth === MAX_PLAIN_DEPTH || !this.#isFirstVisit(value)) return false;
    const kind = builtInClassOf(value);
    if (kind === 'Object') return this.#isPlainObject(value, depth + 1);
    if (Array.isArray(value)) {
      return kind === 'Array' && isDenseArray(value) && this.#arePlain(value, depth + 1);
    }
    // msgpackr itself goes by `instanceof`, so these two are plain only in its own realm.
    if (kind === 'Uint8Array')
      return value instanceof Uint8Array && isBytes(value) && value.length > 0;
    if (kind !== 'Date' || !(value instanceof Date) || !isDate(value)) return false;
    return !Number.isNaN(value.getTime()) && Reflect.ownKeys(value).length === 0;
  }

  #arePlain(values: readonly unknown[], depth: number): boolean {
    for (let index = 0; index < values.length; index++) {
      if (!this.isPlain(values[index], depth)) return false;
    }
    return true;
  }

  #isPlainObject(object: object, depth: number): boolean {
    if (hasSymbolKey(object)) return false;
    const names = Object.keys(object);
    if (!this.table.has(names)) {
      if (!names.every(isPlainName)) return false;
      const table = this.#addsShapes ? this.table.with(names) : this.table;
      if (table === this.table) this.allShaped = false;
      this.table = table;
    }
    return this.#arePlain(Object.values(object), depth);
  }

  #isFirstVisit(object: object): boolean {
    if (this.#root === undefined) {
      this.#root = object;
      return true;
    }
    const listed = (this.#listed ??= [this.#root]);
    if (listed.includes(object) || this.#others?.has(object)) return false;
    if (listed.length < LISTED_OBJECTS) listed.push(object);
    else (this.#others ??= new Set()).add(object);
    return true;
  }
}
