import { type Codec, codecs, open } from '../public';

/** It hands the engine's bytes straight through, in both directions. */
const BARE: Codec<Uint8Array> = { id: 'bare', encode: (bytes) => bytes, decode: (bytes) => bytes };

describe.each([
  ['default', undefined],
  ['bytes', codecs.bytes],
  ['a pass-through', BARE],
])('under the %s codec', (_, codec) => {
  it.each([8, 3000, 300_000])("a caller's buffers of %i bytes stay the caller's", (size) => {
    using db = open();
    const tree = db.tree<Uint8Array, Uint8Array>('t', { key: codec, value: codec });
    const spoilAll = (scope: typeof tree) => {
      scope.get(Uint8Array.of(1))?.fill(9);
      for (const entry of [...scope, scope.first()]) entry?.forEach((bytes) => bytes.fill(9));
    };
    db.write((tx) => {
      const [key, value] = [Uint8Array.of(1), new Uint8Array(size).fill(1)];
      tree.in(tx).set(key, value);
      tree.in(tx).set(key.fill(2), value.fill(2));
      key.fill(9);
      value.fill(9);
      spoilAll(tree.in(tx));
    });
    spoilAll(tree);
    const held = [...tree];
    // Nor may what was read change when the pages and buffers behind it are reused.
    for (let n = 3; n < 9; n++) tree.set(Uint8Array.of(1), new Uint8Array(size).fill(n));
    const distinct = held.map((entry) => entry.map((bytes) => [...new Set(bytes)]));
    expect(distinct.map(String)).toEqual(['1,1', '2,2']);
  });
});

it('copies objects in and out', () => {
  using db = open();
  const tree = db.tree<number[], { list: number[] }>('t');
  const [key, value] = [[1], { list: [1] }];
  db.write((tx) => {
    tree.in(tx).set(key, value);
    key.push(2);
    value.list.push(2);
  });
  tree.get([1])?.list.push(3);
  expect([...tree]).toEqual([[[1], { list: [1] }]]);
});

it('copies the bounds of a range', () => {
  using db = open();
  const tree = db.tree('t', { key: BARE });
  for (const byte of [1, 2, 3]) tree.set(Uint8Array.of(byte), byte);
  const bound = Uint8Array.of(2);
  const values = tree.values({ lte: bound });
  bound.fill(9);
  expect([...values]).toEqual([1, 2]);
});
