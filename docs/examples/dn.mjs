// A distinguished name, as LDAP writes them: `cn=Ada,ou=People,dc=example`, the root last.

const TYPE = /^([a-z][a-z0-9-]*|\d+(\.\d+)+)$/i;
/** A run of hex escapes, an escaped character, or a plain one. */
const TOKEN = /(?:\\[0-9a-f]{2})+|\\?./gisu;

/** Immutable. It keeps the case that it was given, and ignores case when it compares. */
export class Dn {
  /** The relative names, leaf first. Each has its `text`, and its `normal` form to compare. */
  #parts;

  /** The empty text names the root. */
  constructor(text = '') {
    if (typeof text !== 'string') throw new TypeError('a Dn is made from a string');
    this.#parts = text.trim() === '' ? [] : split(text.match(TOKEN), ',').map(parsePart);
    Object.freeze(this);
  }

  static from(name) {
    return name instanceof Dn ? name : new Dn(name);
  }

  get size() {
    return this.#parts.length;
  }

  /** Root first, so that the keys of a subtree all start with the key of its top. */
  toKey() {
    return this.#parts.map((part) => part.normal).reverse();
  }

  toString() {
    return this.#parts.map((part) => part.text).join(',');
  }

  equals(name) {
    const other = Dn.from(name);
    return other.size === this.size && this.#hasAt(0, other);
  }

  getParent() {
    if (this.size === 0) throw new Error('the root has no parent');
    return this.#slice(1);
  }

  /** What is left without the leading `descendant`. */
  getAncestorOf(descendant) {
    const start = Dn.from(descendant);
    if (!this.#hasAt(0, start)) throw new Error(`"${this}" does not start with "${start}"`);
    return this.#slice(start.size);
  }

  /** What is left without the trailing `ancestor`. */
  getDescendantOf(ancestor) {
    const end = Dn.from(ancestor);
    const at = this.size - end.size;
    if (!this.#hasAt(at, end)) throw new Error(`"${this}" does not end with "${end}"`);
    return this.#slice(0, at);
  }

  /** This name under `ancestor`, as a new Dn. */
  concat(ancestor) {
    return Dn.#of([...this.#parts, ...Dn.from(ancestor).#parts]);
  }

  #hasAt(at, other) {
    return other.#parts.every((part, index) => part.normal === this.#parts[at + index]?.normal);
  }

  #slice(from, to) {
    return Dn.#of(this.#parts.slice(from, to));
  }

  static #of(parts) {
    const dn = new Dn();
    dn.#parts = parts;
    return dn;
  }
}

/** The form in which directory text is compared. */
export function foldCase(text) {
  return text.toLowerCase().toUpperCase().toLowerCase().normalize();
}

/** An escaped separator is another token than a plain one, so it does not split. */
function split(tokens, separator) {
  const groups = [[]];
  for (const token of tokens) {
    if (token === separator) groups.push([]);
    else groups.at(-1).push(token);
  }
  return groups;
}

/** One relative name. It may join several pairs with `+`, in any order. */
function parsePart(tokens) {
  const pairs = split(tokens, '+').map(parsePair);
  const write = (fold) => pairs.map(([type, value]) => `${fold(type)}=${escape(fold(value))}`);
  return { text: write(String).join('+'), normal: write(foldCase).sort().join('+') };
}

function parsePair(tokens) {
  const equals = tokens.indexOf('=');
  const type = tokens.slice(0, equals).join('').trim();
  if (equals < 0 || !TYPE.test(type)) throw new Error(`"${tokens.join('')}" is not type=value`);
  const value = tokens.slice(equals + 1);
  while (value[0] === ' ') value.shift();
  while (value.at(-1) === ' ') value.pop();
  return [type, value.map(unescape).join('')];
}

function unescape(token) {
  if (!token.startsWith('\\')) return token;
  if (/^\\[ "#+,;<=>\\]$/.test(token)) return token[1];
  try {
    return decodeURIComponent(token.replaceAll('\\', '%'));
  } catch {
    throw new Error(`"${token}" is not a valid escape`);
  }
}

function escape(value) {
  return value.replace(/["+,;<>\\]|^[ #]| $/g, '\\$&').replaceAll('\0', '\\00');
}
