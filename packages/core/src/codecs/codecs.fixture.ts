import fc from 'fast-check';
import { ByteWriter } from '../bytes/bytes';
import { hasCode } from '../errors';
import type { Coder, ShapeHolder } from './codec';

/** The code of the error that `action` throws; any other error is thrown on. */
export function codeOf(action: () => unknown): string {
  try {
    action();
  } catch (error) {
    for (const code of ['INVALID', 'CORRUPT', 'TOO_LARGE', 'UNSUPPORTED_VERSION'] as const) {
      if (hasCode(error, code)) return code;
    }
    throw error;
  }
  return 'none';
}

/** Writes after other bytes, as the tree does. */
export function written<T>(coder: Coder<T>, value: T, holder?: ShapeHolder): Uint8Array {
  const out = new ByteWriter().uint8(0);
  coder.write(value, out, undefined, holder);
  return out.copy().slice(1);
}

/** Reads from the middle of a page, then overwrites the page, which would show any aliasing. */
export function readBack<T>(coder: Coder<T>, bytes: Uint8Array, holder?: ShapeHolder): T {
  const page = new Uint8Array(bytes.length + 16).fill(0x91).subarray(1);
  page.set(bytes, 3);
  const value = coder.read(page, 3, 3 + bytes.length, holder);
  page.fill(0xee);
  return value;
}

const AWKWARD = [...'\0\x01\x02ab\x7f\x80\xff\u07ff\u0800\ufeff\ufffd\uffff\u{10000}\u{10ffff}'];

export const texts: fc.Arbitrary<string> = fc.oneof(
  fc.string({ unit: fc.constantFrom(...AWKWARD), maxLength: 4 }),
  fc.string({ unit: fc.constantFrom(...AWKWARD), maxLength: 100, size: 'max' }),
  fc.string({ unit: 'binary' }),
  fc.string({ maxLength: 300, size: 'max' }),
);

/** Functions that damage a copy of some bytes: they replace, insert and remove, and may cut the end. */
export const mutations: fc.Arbitrary<(bytes: Uint8Array) => Uint8Array> = fc
  .array(fc.tuple(fc.nat(), fc.constantFrom(0, 1, 1, 1, 1000), fc.uint8Array({ maxLength: 2 })), {
    minLength: 1,
    maxLength: 3,
  })
  .map((edits) => (bytes: Uint8Array): Uint8Array => {
    const copy = [...bytes];
    for (const [at, removed, added] of edits)
      copy.splice(at % (copy.length + 1), removed, ...added);
    return Uint8Array.from(copy);
  });
