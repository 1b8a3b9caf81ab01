import { ByteWriter } from '../bytes/byte-writer';
import { invalid } from '../errors';
import { defineBuiltIn } from './built-in';
import type { Coder } from './codec';
import type { Key } from './key-format';
import { readKey } from './key-reader';
import { writeKey } from './key-writer';
import { isBytes } from './kinds';
import { describe } from './render';

export const keyCoder: Coder<Key> = defineBuiltIn('key', {
  write(key: Key, out: ByteWriter): void {
    writeKey(key, out, 0);
  },
  read: readKey,
  writePrefix(prefix: unknown, out: ByteWriter): void {
    if (typeof prefix !== 'string' && !Array.isArray(prefix) && !isBytes(prefix)) {
      throw invalid(
        `a prefix is a string, a Uint8Array or an array, not ${describe(prefix)}; ` +
          'use a range with gte and lt',
      );
    }
    // These three have no end mark at the top level, so a key's bytes start all that extend it.
    writeKey(prefix, out, 0);
  },
});

const scratch = new ByteWriter();

/** The order of the default key codec, as -1, 0 or 1. What is not a key is `INVALID`. */
export function compareKeys(a: Key, b: Key): number {
  writeKey(a, scratch.reset(), 0);
  const aLength = scratch.length;
  writeKey(b, scratch, 0);
  const bLength = scratch.length - aLength;
  const { bytes } = scratch;
  for (let at = 0; at < aLength && at < bLength; at++) {
    if (bytes[at] !== bytes[aLength + at]) return Math.sign(bytes[at] - bytes[aLength + at]);
  }
  return Math.sign(aLength - bLength);
}
