import { Fields, must, times } from './bytes';
import type { Records, Reference } from './records';

export type RawEntry = [key: Buffer, value: Buffer];

/** The leaf entries of a B-tree or H-tree. `seen` collects the structures met on the way. */
export function readTree(
  records: Records,
  { address, count }: Reference,
  kind: number,
  seen: Set<string>,
): RawEntry[] {
  if (!address) return [];
  const node = new Fields(records.read(address, kind));
  const level = node.uint(1);
  must(node.uint(6) === address.birth, "a node's revision is its birth");
  seen.add(`level ${level}`);
  if (address.run !== 1) seen.add('multi-page node');
  const length = node.uint(2);
  const prefix = node.take(node.uint(2));
  const slots = times(length, () => ({ head: node.take(3), end: node.uint(2) }));
  let holdsAddresses = level > 0;
  const entries = slots.flatMap(({ head, end }, index): RawEntry[] => {
    const entry = new Fields(node.take(end - (slots[index - 1]?.end ?? 0)));
    const marker = entry.uint(1);
    const suffix = entry.take((marker & 127) === 127 ? entry.uint(2) : marker & 127);
    must(Buffer.concat([suffix, Buffer.alloc(3)], 3).equals(head), 'a slot repeats its suffix');
    if (level > 0) return readTree(records, records.reference(entry), kind, seen);
    holdsAddresses ||= marker > 127;
    return [
      [Buffer.concat([prefix, suffix]), marker > 127 ? follow(records, entry, seen) : entry.take()],
    ];
  });
  must(node.done && entries.length === count, 'a reference counts its entries');
  must(holdsAddresses === address.holdsAddresses, 'an address says whether its node holds others');
  return entries;
}

function follow(records: Records, link: Fields, seen: Set<string>): Buffer {
  const size = link.uint(4);
  const address = records.address(link)!;
  seen.add(address.holdsAddresses ? 'chunked value' : 'large value');
  let value = records.read(address, 0);
  if (address.holdsAddresses) {
    const list = new Fields(value);
    const chunks = list.toEnd(() => records.address(list)!);
    value = Buffer.concat(chunks.map((chunk) => records.read(chunk, 0)));
    must(
      chunks.slice(0, -1).every((chunk) => records.spanBytes(chunk) === 256 * 1024),
      'a chunk fills 256 KiB of pages',
    );
  }
  must(value.length === size, "a link gives its value's size");
  return value;
}
