import { ByteReader, ByteWriter } from '@treering/core';
import type { RevisionRoot } from '../records/header';
import { appendRoot, takeRoot } from '../records/root';

/** As the revision tree and pin files hold it: sequence 6, revision 6, time 6, catalog. */
export function encodeRevisionRoot(root: RevisionRoot, addressBytes: number): Uint8Array {
  const out = new ByteWriter().uint48(root.sequence).uint48(root.revision).uint48(root.timeMs);
  return appendRoot(out, root.catalog, addressBytes).copy();
}

export function decodeRevisionRoot(bytes: Uint8Array, addressBytes: number): RevisionRoot {
  const input = new ByteReader(bytes, 'a revision');
  return {
    sequence: input.uint48(),
    revision: input.uint48(),
    timeMs: input.uint48(),
    catalog: takeRoot(input, addressBytes),
  };
}
