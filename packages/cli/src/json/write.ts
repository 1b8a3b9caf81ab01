// The JSON form of a key or value is plain JSON wherever that loses nothing. Anything else is a
// tag: an object with one property, whose name starts with a dollar sign.

import { bytesOf } from './binary';

/** Up to here bytes are shown in hexadecimal, as they are typed; beyond, in the shorter base64. */
const MAX_HEX_BYTES = 64;

export type JsonWriter = (value: unknown) => string;

/** Text that is ready, among the values still to be written. */
export class Punctuation {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

const COMMA = new Punctuation(',');
const OPEN_PAIR = new Punctuation('[');
export const CLOSE_ARRAY = new Punctuation(']');
const CLOSE_OBJECT = new Punctuation('}');
const CLOSE_TAGGED_LIST = new Punctuation(']}');

/** Writes anything that the built-in codecs keep. It does not recurse, so any depth works. */
export function toJson(root: unknown): string {
  if (typeof root !== 'object' || root === null) return primitiveJson(root);
  // Objects are numbered in the order in which they open, for `$ref` to name them.
  const numbers = new Map<object, number>();
  const pending: unknown[] = [root];
  let json = '';
  while (pending.length > 0) {
    const next = pending.pop();
    if (typeof next !== 'object' || next === null) json += primitiveJson(next);
    else if (next instanceof Punctuation) json += next.text;
    else if (numbers.has(next)) json += `{"$ref":${numbers.get(next)}}`;
    else {
      numbers.set(next, numbers.size);
      json += openObject(next, pending);
    }
  }
  return json;
}

/** An object whose fields are each written by themselves. Those that are `undefined` are left out. */
export function jsonFields(fields: object, write: JsonWriter = toJson): string {
  let json = '';
  for (const [name, value] of Object.entries(fields)) {
    if (value !== undefined) json += `${json && ','}"${name}":${write(value)}`;
  }
  return `{${json}}`;
}

export function classOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice('[object '.length, -1);
}

export function isTag(names: readonly string[]): boolean {
  return names.length === 1 && names[0].startsWith('$');
}

function primitiveJson(value: unknown): string {
  if (value === undefined) return '{"$undefined":true}';
  if (typeof value === 'bigint') return `{"$bigint":"${value}"}`;
  if (typeof value !== 'number') return JSON.stringify(value);
  if (Object.is(value, -0)) return '{"$number":"-0"}';
  if (!Number.isFinite(value)) return `{"$number":"${value}"}`;
  // In plain digits it would pass for an exact integer.
  return Math.abs(value) > Number.MAX_SAFE_INTEGER ? value.toExponential() : String(value);
}

/** Returns the object's first text, and stacks the rest of it. */
function openObject(value: object, pending: unknown[]): string {
  const className = classOf(value);
  switch (className) {
    case 'Object':
      return openRecord(value as Record<string, unknown>, pending);
    case 'Array':
      stackItems(value as unknown[], CLOSE_ARRAY, pending);
      return '[';
    case 'Set':
      stackItems([...(value as Set<unknown>)], CLOSE_TAGGED_LIST, pending);
      return '{"$set":[';
    case 'Map':
      stackPairs([...(value as Map<unknown, unknown>)], pending);
      return '{"$map":[';
    case 'Date':
      return `{"$date":${JSON.stringify(value)}}`;
    case 'RegExp': {
      const { source, flags, lastIndex } = value as RegExp;
      return `{"$regexp":${toJson([source, flags, lastIndex])}}`;
    }
    default:
      return binaryJson(Buffer.isBuffer(value) ? 'Buffer' : className, value as ArrayBuffer);
  }
}

function openRecord(record: Record<string, unknown>, pending: unknown[]): string {
  const names = Object.keys(record);
  const isBare = Object.getPrototypeOf(record) === null;
  if (isBare || isTag(names)) {
    stackPairs(Object.entries(record), pending);
    return isBare ? '{"$bare":[' : '{"$object":[';
  }
  stackFields(record, names, pending);
  return '{';
}

export function stackFields(
  record: Record<string, unknown>,
  names: readonly string[],
  pending: unknown[],
): void {
  pending.push(CLOSE_OBJECT);
  for (let index = names.length - 1; index >= 0; index--) {
    const label = `${index > 0 ? ',' : ''}${JSON.stringify(names[index])}:`;
    pending.push(record[names[index]], new Punctuation(label));
  }
}

export function stackItems(
  items: readonly unknown[],
  close: Punctuation,
  pending: unknown[],
): void {
  pending.push(close);
  for (let index = items.length - 1; index >= 0; index--) {
    pending.push(items[index]);
    if (index > 0) pending.push(COMMA);
  }
}

function stackPairs(pairs: readonly [unknown, unknown][], pending: unknown[]): void {
  pending.push(CLOSE_TAGGED_LIST);
  for (let index = pairs.length - 1; index >= 0; index--) {
    stackItems(pairs[index], CLOSE_ARRAY, pending);
    pending.push(OPEN_PAIR);
    if (index > 0) pending.push(COMMA);
  }
}

function binaryJson(className: string, value: ArrayBuffer | ArrayBufferView): string {
  const bytes = bytesOf(value);
  if (className !== 'Uint8Array') return `{"$${className}":"${bytes.toString('base64')}"}`;
  if (bytes.length <= MAX_HEX_BYTES) return `{"$hex":"${bytes.toString('hex')}"}`;
  return `{"$base64":"${bytes.toString('base64')}"}`;
}
