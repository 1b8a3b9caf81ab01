import { casesOf } from '@treering/testkit';
import fc from 'fast-check';
import { compareBytes, spanOf } from '../bytes/bytes';
import { entryBytes, MAX_TREE_KEY_BYTES } from '../node/layout';
import { TreeCursor } from './tree';
import { audit, nodesOf, Workbench } from './trees.fixture';

const LARGEST_NODE_BYTES = 65536 - 12;
const backwards = (a, b) => compareBytes(b, a);
const filled = (length, byte = 7) => Buffer.alloc(length, byte);
const numbered = (number, prefix = filled(0)) =>
  Buffer.concat([prefix, Buffer.from(number.toString(16).padStart(8, '0'), 'hex')]);

// Few distinct bytes, so that keys collide, extend one another and look like padded heads.
const tail = fc
  .array(fc.constantFrom(0, 1, 255), { maxLength: 6 })
  .map((bytes) => Buffer.from(bytes));
const after = (lengths) =>
  fc.tuple(fc.constantFrom(...lengths), tail).map(([n, end]) => Buffer.concat([filled(n), end]));
const NEAR_LIMIT = MAX_TREE_KEY_BYTES - 6;

function steps(key, valueBytes, maxLength) {
  const put = fc.record({ put: key, valueBytes: fc.nat(valueBytes) });
  return fc.array(
    fc.oneof(
      { weight: 24, arbitrary: put },
      { weight: 6, arbitrary: fc.record({ remove: key }) },
      { weight: 4, arbitrary: fc.record({ cut: fc.nat(), count: fc.nat(2) }) },
      { weight: 1, arbitrary: fc.record({ cut: fc.nat(), count: fc.nat(40) }) },
      { weight: 3, arbitrary: fc.record({ commit: fc.constant(true) }) },
    ),
    { maxLength, size: 'max' },
  );
}

function run(nodeBytes, order, script) {
  const bench = new Workbench(nodeBytes, order);
  const { tree } = bench;
  const compare = order ?? compareBytes;
  const model = [];
  const committed = new Map();
  const imageOf = (node) => ({
    bytes: Buffer.from(node.bytes.subarray(0, node.sizeBytes)),
    children: [...node.children],
  });

  for (const [number, step] of script.entries()) {
    const key = step.put ?? step.remove;
    const rank = key && model.filter(([other]) => compare(other, key) < 0).length;
    const isThere = key && rank < model.length && key.equals(model[rank][0]);
    if (key) {
      expect([new TreeCursor(tree).rank(spanOf(key)), !!tree.find(spanOf(key))]).toEqual([
        rank,
        isThere,
      ]);
    }
    if (step.put) {
      const value = filled(step.valueBytes, number);
      expect(bench.put(key, value)).toBe(!isThere);
      model.splice(rank, Number(isThere), [key, value]);
    } else if (step.remove) {
      expect(bench.editor.remove(tree, spanOf(key))).toBe(isThere);
      model.splice(rank, Number(isThere));
    } else if (step.commit) {
      for (const node of nodesOf(tree.root)) {
        if (!committed.has(node)) committed.set(node, imageOf(node));
      }
      bench.commit();
    } else {
      const from = step.cut % (model.length + 1);
      bench.editor.removeBetween(tree, from, from + model.splice(from, step.count).length);
    }
    const entries = audit(bench);
    const differs = ([key, value], at) =>
      !key.equals(entries[at][0]) || !value.equals(entries[at][1]);
    expect([entries.length, model.findIndex(differs)]).toEqual([model.length, -1]);
  }

  const changed = [...committed].filter(([node, { bytes, children }]) => {
    const now = imageOf(node);
    return !now.bytes.equals(bytes) || children.some((child, at) => child !== now.children[at]);
  });
  expect(changed.length).toBe(0);
}

describe.each([
  ['byte order', undefined],
  ['a comparator', backwards],
])('under %s, every edit leaves a sound tree and no committed node changes', (_, order) => {
  test.each([
    ['short keys in tiny nodes', 64, steps(tail, 16, 250), 15],
    ['shared prefixes of several lengths', 500, steps(after([0, 3, 124, 130, 400]), 120, 200), 12],
    ['the longest keys in tiny nodes', 64, steps(after([0, 200, NEAR_LIMIT]), 16, 40), 4],
    [
      'the longest keys in the largest nodes',
      LARGEST_NODE_BYTES,
      steps(after([0, 9000, NEAR_LIMIT]), 32_000, 50),
      5,
    ],
  ])('%s', (_, nodeBytes, scripts, numRuns) => {
    fc.assert(
      fc.property(scripts, (script) => run(nodeBytes, order, script)),
      { numRuns: casesOf(numRuns) },
    );
  });
});

test.each([500, 4084, LARGEST_NODE_BYTES])(
  'a long shared prefix may be broken at either edge of nodes of %i bytes',
  (nodeBytes) => {
    const prefix = filled(Math.floor(nodeBytes / 4));
    for (const outsider of [filled(0), filled(1, 6), filled(1, 8), prefix.subarray(1)]) {
      const bench = new Workbench(nodeBytes);
      for (let number = 0; number < 300; number++) bench.put(numbered(number, prefix), filled(0));
      const leaves = nodesOf(bench.tree.root).filter((node) => node.isLeaf);
      // Written out in full, a leaf's keys would take many nodes.
      expect(leaves[0].count * prefix.length).toBeGreaterThan(nodeBytes * 5);

      bench.put(outsider, filled(3));
      expect(audit(bench).length).toBe(301);
      expect(nodesOf(bench.tree.root).length).toBeLessThan(leaves.length + 8);
      bench.editor.remove(bench.tree, spanOf(outsider));
      expect(audit(bench).length).toBe(300);
    }
  },
);

test.each([
  ['in one draft', false],
  ['with a commit after each', true],
])('ascending inserts pack every leaf but the last full, %s', (_, commits) => {
  const bench = new Workbench(500);
  for (let number = 0; number < 3000; number++) {
    bench.put(numbered(number), filled(20));
    if (commits) bench.commit();
  }
  const leaves = nodesOf(bench.tree.root).filter((node) => node.isLeaf);
  const least = Math.min(...leaves.slice(0, -1).map((leaf) => leaf.sizeBytes));
  // The next key may have shortened the prefix by a byte, for each entry.
  expect(least).toBeGreaterThan(500 - entryBytes(4, 20) - leaves[0].count);
  expect(audit(bench).length).toBe(3000);
});

test('scattered deletions merge nodes and lower the tree', () => {
  const bench = new Workbench(256);
  for (let number = 0; number < 4000; number++) bench.put(numbered(number), filled(8));
  const [nodes, level] = [nodesOf(bench.tree.root).length, bench.tree.root.level];
  for (let number = 0; number < 4000; number++) {
    if (number % 100 !== 0) bench.editor.remove(bench.tree, spanOf(numbered(number)));
  }
  expect(audit(bench).length).toBe(40);
  expect(nodesOf(bench.tree.root).length).toBeLessThan(nodes / 20);
  expect(bench.tree.root.level).toBeLessThan(level);
});

test('removing a range of any width visits a few nodes a level', () => {
  const bench = new Workbench(256);
  const { tree } = bench;
  for (let number = 0; number < 30_000; number++) bench.put(numbered(number), filled(8));
  const { root } = tree;
  const original = new Set(nodesOf(root));
  expect(original.size).toBeGreaterThan(1500);

  const check = (a, b) => {
    const [from, to] = [Math.min(a, b), Math.max(a, b)];
    bench.commit();
    tree.root = root;
    tree.visited.clear();
    bench.editor.removeBetween(tree, from, to);
    const reads = [...tree.visited].filter((node) => original.has(node)).length;
    expect(reads).toBeLessThanOrEqual(6 * root.level);
    expect(tree.size).toBe(30_000 - (to - from));
    if (to === 30_000) return;
    const { leaf, index } = new TreeCursor(tree).moveTo(from);
    expect(compareBytes(leaf.key(index), numbered(to))).toBe(0);
  };
  fc.assert(fc.property(fc.nat(30_000), fc.nat(30_000), check), { numRuns: 200 });
});

test('a comparator that throws leaves the tree as it was', () => {
  let callsLeft = Infinity;
  const bench = new Workbench(128, (a, b) => {
    if (callsLeft-- === 0) throw new Error('no order');
    return compareBytes(a, b);
  });
  for (let number = 0; number < 200; number++) bench.put(numbered(number * 2), filled(4));
  for (let calls = 0; calls < 5; calls++) {
    callsLeft = calls;
    expect(() => bench.put(numbered(101), filled(4))).toThrow('no order');
    expect(audit(bench).length).toBe(200);
  }
});

test('of the leaves that a draft stores as keys ascend, branches keep only the addresses', () => {
  const bench = new Workbench(2048);
  const offsets = [];
  bench.draft.leaveBehind = (leaf) => {
    const offset = offsets.push(offsets.length + 1);
    leaf.address = { offset, birth: 1, runPages: 1, hasLinks: false, checksum: 0, tag: undefined };
    leaf.release();
  };
  for (let number = 0; number < 2000; number++) bench.put(numbered(number), filled(400));

  const nodes = nodesOf(bench.tree.root);
  const branches = nodes.filter((node) => node.level === 1);
  const linked = branches.flatMap((branch) =>
    branch.children.map((_, index) => branch.childAddress(index)?.offset),
  );
  expect(linked).toEqual([...offsets, undefined]);
  expect(offsets.length).toBeGreaterThan(20 * branches.length);
  // One stays each time that a branch is rebuilt.
  expect(nodes.filter((node) => node.released).length).toBeLessThan(3 * branches.length);
});
