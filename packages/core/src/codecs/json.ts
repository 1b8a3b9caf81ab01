import type { ByteWriter } from '../bytes/byte-writer';
import { corrupt, invalid, TreeringError } from '../errors';
import { defineBuiltIn, undefinedValue } from './built-in';
import type { Coder } from './codec';
import { builtInClassOf, hasSymbolKey, isDenseArray } from './kinds';
import { describe } from './render';
import { readUtf8, writeUtf8 } from './utf8';

/** `JSON.stringify` recurses, so the limit stays well inside every runtime's stack. */
const MAX_DEPTH = 500;

function refuse(what: string): Error {
  return invalid(`JSON would change or drop ${what}; convert it first, or use codecs.value`);
}

function checkJson(value: unknown, ancestors: object[]): void {
  if (typeof value === 'string' || typeof value === 'boolean' || value === null) return;
  if (typeof value === 'number' && Number.isFinite(value) && !Object.is(value, -0)) return;
  if (typeof value !== 'object') throw refuse(describe(value));
  if (ancestors.includes(value)) throw refuse('an object that contains itself');
  if (ancestors.length === MAX_DEPTH) {
    throw new TreeringError(
      'TOO_LARGE',
      `a JSON value nests deeper than the limit of ${MAX_DEPTH}`,
    );
  }
  ancestors.push(value);
  for (const child of childrenOf(value)) checkJson(child, ancestors);
  ancestors.pop();
}

function childrenOf(value: object): unknown[] {
  const kind = builtInClassOf(value);
  if (kind === 'Array' && Array.isArray(value)) {
    if (!isDenseArray(value)) throw refuse("an array's holes or named properties");
    return value;
  }
  if (kind !== 'Object') throw refuse(describe(value));
  if (hasSymbolKey(value)) throw refuse('a property keyed by a symbol');
  return Object.values(value);
}

export const jsonCoder: Coder<unknown> = defineBuiltIn('json', {
  write(value: unknown, out: ByteWriter): void {
    if (value === undefined) throw undefinedValue();
    checkJson(value, []);
    writeUtf8(JSON.stringify(value), out);
  },
  read(bytes: Uint8Array, start: number, end: number): unknown {
    const text = readUtf8(bytes, start, end);
    try {
      return JSON.parse(text);
    } catch {
      throw corrupt('a stored value is not valid JSON');
    }
  },
});
