import { TreeringError } from '@treering/core';

/** No DEFLATE stream expands further than this, so a larger claim needs no allocation to refuse. */
const MAX_EXPANSION = 1032;

/** Runs `inflate`, which must stop soon after `sizeBytes`, and reports any mismatch as damage. */
export function inflateExactly(
  bytes: Uint8Array,
  sizeBytes: number,
  inflate: () => Uint8Array,
): Uint8Array {
  let cause: unknown;
  if (bytes.length > 0 && sizeBytes <= bytes.length * MAX_EXPANSION) {
    try {
      const plain = inflate();
      if (plain.length === sizeBytes) return plain;
    } catch (error) {
      cause = error;
    }
  }
  const message = `a compressed value does not expand to its recorded ${sizeBytes} bytes`;
  throw new TreeringError('CORRUPT', message, { cause });
}
