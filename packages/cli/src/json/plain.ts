// Ordinary JSON for other programs: no tags, and so no way back to the types that JSON lacks.

import { invalid, tooLarge } from '../errors';
import { formatCount } from '../terminal/text';
import { bytesOf } from './binary';
import { classOf, CLOSE_ARRAY, Punctuation, stackFields, stackItems } from './write';

/** Shared objects are written out each time, which can double the text at each level. */
const MAX_REPEATS = 1_000_000;

/** Follows the contents of an object on the stack. */
class End extends Punctuation {
  readonly object: object;

  constructor(object: object) {
    super('');
    this.object = object;
  }
}

/** It does not recurse, so any depth works. */
export function toPlainJson(root: unknown): string {
  if (typeof root !== 'object' || root === null) return primitiveJson(root);
  const isOpen = new Map<object, boolean>();
  const pending: unknown[] = [root];
  let repeats = 0;
  let json = '';
  while (pending.length > 0) {
    const next = pending.pop();
    if (typeof next !== 'object' || next === null) json += primitiveJson(next);
    else if (next instanceof End) isOpen.set(next.object, false);
    else if (next instanceof Punctuation) json += next.text;
    else if (isOpen.get(next))
      throw invalid('a value contains itself, which only the JSON form with tags can show');
    else {
      if (isOpen.has(next) && ++repeats > MAX_REPEATS) {
        throw tooLarge(
          `a value repeats its own parts over ${formatCount(MAX_REPEATS)} times, which only the JSON form with tags can show`,
        );
      }
      isOpen.set(next, true);
      pending.push(new End(next));
      json += openObject(next, pending);
    }
  }
  return json;
}

function primitiveJson(value: unknown): string {
  return typeof value === 'bigint' ? String(value) : JSON.stringify(value ?? null);
}

function openObject(value: object, pending: unknown[]): string {
  switch (classOf(value)) {
    case 'Object': {
      const record = value as Record<string, unknown>;
      stackFields(
        record,
        Object.keys(record).filter((name) => record[name] !== undefined),
        pending,
      );
      return '{';
    }
    case 'Array':
    case 'Set':
    case 'Map':
      stackItems([...(value as Iterable<unknown>)], CLOSE_ARRAY, pending);
      return '[';
    case 'Date':
      return JSON.stringify(value);
    case 'RegExp':
      return JSON.stringify(String(value));
    case 'Uint8Array':
    case 'ArrayBuffer':
    case 'DataView':
      return `"${bytesOf(value as ArrayBuffer).toString('base64')}"`;
    default:
      return `[${Array.from(value as ArrayLike<unknown>, primitiveJson).join(',')}]`;
  }
}
