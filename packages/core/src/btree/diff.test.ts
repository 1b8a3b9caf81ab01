import fc from 'fast-check';
import { compareBytes, readUint16, spanOf } from '../bytes/bytes';
import { ADDRESS_BYTES } from '../node/layout';
import { Node } from '../node/node';
import { diffTrees } from './diff';
import { Editor } from './editor';
import { Tree } from './tree';

const NODE_BYTES = 160;
const fail = () => {
  throw new Error('nothing is stored');
};
let opened = 0;
// The diff trims once for each node that it opens.
const source = { load: fail, damage: fail, trim: () => void opened++ };
let epochs = 0;

/** A new tree that shares the untouched nodes of `base`. A null value deletes. */
function edit(base, edits) {
  const epoch = ++epochs;
  const editor = new Editor({
    sequence: epoch,
    nodeBytes: NODE_BYTES,
    addressBytes: ADDRESS_BYTES,
    openEdits: 0,
    allocate: (size) =>
      Object.assign(new Node(new Uint8Array(Math.max(size, NODE_BYTES))), { epoch }),
    owns: (node) => node.epoch === epoch,
    retire() {},
    retireSubtree() {},
    retireValue() {},
  });
  const tree = new Tree(source, base.root, base.order);
  for (const [key, value] of edits) {
    const span = spanOf(Uint8Array.of(key >> 8, key));
    if (value === null) editor.remove(tree, span);
    else editor.put(tree, span, { bytes: Uint8Array.of(value), length: 1, external: false });
  }
  return tree;
}

function changes(from, to) {
  const valueOf = (entry) => entry?.leaf.payload(entry.index)[0];
  return Array.from(diffTrees(from, to), ({ before, after }) => {
    const { leaf, index } = (before ?? after)!;
    return [readUint16(leaf.key(index), 0), valueOf(before), valueOf(after)];
  });
}

const filled = (count) => Array.from({ length: count }, (_, key) => [key * 2, 0]);
const edits = fc.array(fc.tuple(fc.nat(900), fc.option(fc.nat(2), { freq: 2 })), { maxLength: 80 });

test.each([
  ['bytes', undefined, 1],
  ['a comparator', (a, b) => compareBytes(b, a), -1],
])('two descendants of one tree differ as their maps do, ordered by %s', (_, order, sign) => {
  fc.assert(
    fc.property(fc.nat(400), edits, edits, (count, left, right) => {
      const base = edit(new Tree(source, undefined, order), filled(count));
      const [a, b] = [left, right].map(
        (own) => new Map([...filled(count), ...own] as [number, number][]),
      );
      const expected = [...new Set([...a.keys(), ...b.keys()])]
        .sort((x, y) => sign * (x - y))
        .map((key) => [key, a.get(key) ?? undefined, b.get(key) ?? undefined])
        .filter(([, before, after]) => before !== after);
      expect(changes(edit(base, left), edit(base, right))).toEqual(expected);
    }),
  );
});

test('an absent tree is empty', () => {
  const tree = edit(new Tree(source, undefined), [[7, 1]]);
  expect(changes(undefined, tree)).toEqual([[7, undefined, 1]]);
  expect(changes(tree, undefined)).toEqual([[7, 1, undefined]]);
  expect(changes(undefined, undefined)).toEqual([]);
});

test('one change opens a few paths, wherever it falls, and nothing opens before it is asked for', () => {
  const base = edit(new Tree(source, undefined), filled(3000));
  const height = base.root!.level + 1;
  for (let key = 0; key < 6001; key += 23) {
    const next = edit(base, [[key, key % 2 === 0 ? null : 1]]);
    opened = 0;
    expect(changes(base, next)).toHaveLength(1);
    expect(opened).toBeLessThanOrEqual(5 * height);
  }
  opened = 0;
  expect(changes(base, base)).toEqual([]);
  diffTrees(base, undefined).next();
  expect(opened).toBe(height);
});

test('a key that comes back in other bytes is removed, then added', () => {
  const base = edit(new Tree(source, undefined, (a, b) => a[1] - b[1]), [[1, 5]]);
  const next = edit(base, [
    [1, null],
    [257, 5],
  ]);
  expect(changes(base, next)).toEqual([
    [1, 5, undefined],
    [257, undefined, 5],
  ]);
});
