import fc from 'fast-check';
import { compareBytes, spanOf } from '../bytes/bytes';
import { MemoryDraft } from '../persistent/memory-draft';
import { entriesOf, Entry, Packer, trySplitLeaf } from './pack';

const NODE_BYTES = 2048;
const bytesOf = (text) => new TextEncoder().encode(text);
const payloadOf = (key) => ({ ...spanOf(key.slice(-3)), external: key.length % 3 === 0 });
const rowsOf = (leaf) =>
  entriesOf(leaf).map((entry, index) => [entry.key(), leaf.payload(index), entry.external]);

function leafOf(draft, keys, byteOrder = true) {
  const entries = keys.map((key) => Entry.of(spanOf(key), payloadOf(key)));
  return new Packer(draft, entries, 0, byteOrder).build(0, keys.length);
}

// Long stems, so that a half's longer prefix also shortens its markers.
const anyKey = fc
  .tuple(fc.constantFrom('', 'a', 'b'.repeat(126)), fc.stringMatching(/^[ab]{0,4}$/))
  .map(([stem, rest]) => stem + rest);

test('the halves hold the old entries and the new one, on their sides of the separator', () => {
  let splits = 0;
  fc.assert(
    fc.property(fc.uniqueArray(anyKey, { minLength: 3, maxLength: 12 }), ([added, ...others]) => {
      const draft = new MemoryDraft(1, NODE_BYTES);
      const all = [added, ...others].sort();
      const leaf = leafOf(draft, others.sort().map(bytesOf));
      const before = rowsOf(leaf);
      const key = bytesOf(added);
      const halves = trySplitLeaf(draft, leaf, all.indexOf(added), spanOf(key), payloadOf(key));
      expect(rowsOf(leaf)).toEqual(before);
      if (halves === undefined) return;
      splits++;
      const [left, right] = halves.map(({ child }) => child!);
      expect([...rowsOf(left), ...rowsOf(right)]).toEqual(rowsOf(leafOf(draft, all.map(bytesOf))));
      expect(compareBytes(left.key(left.count - 1), halves[1].key())).toBeLessThan(0);
      expect(compareBytes(halves[1].key(), right.key(0))).toBeLessThanOrEqual(0);
      for (const half of [left, right]) {
        const found = entriesOf(half).map((entry) => half.search(spanOf(entry.key()), undefined));
        expect(found).toEqual([...found.keys()]);
      }
    }),
    { numRuns: 500 },
  );
  expect(splits).toBeGreaterThan(100);
});

test('keys that are out of order are CORRUPT, for either way of splitting', () => {
  const draft = new MemoryDraft(1, NODE_BYTES);
  const keys = ['long-a', 'x', 'long-b', 'long-c', 'y', 'long-d'].map(bytesOf);
  const leaf = leafOf(draft, keys, false);
  const isCorrupt = expect.objectContaining({ code: 'CORRUPT' });
  expect(() => trySplitLeaf(draft, leaf, 0, spanOf(keys[0]), payloadOf(keys[0]))).toThrow(
    isCorrupt,
  );
  expect(() => leafOf(draft, keys)).toThrow(isCorrupt);
});
