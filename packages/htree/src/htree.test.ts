import { codecs } from '@treering/core';
import { casesOf, keyWithHash, Random } from '@treering/testkit';
import fc from 'fast-check';
import { inspect } from 'node:util';
import { murmurHash3 } from './hash';
import { HTree } from './htree';

const hex = (bytes) => Buffer.from(bytes).toString('hex');
const times = (length, make) => Array.from({ length }, (_, index) => make(index));
const failsWith = (code, text = '') =>
  expect.objectContaining({ code, message: expect.stringContaining(text) });
const nodesOf = (node) => (node ? [node, ...node.children.flatMap(nodesOf)] : []);
const rowsOf = (entries) => [...entries].map(([key, value]) => `${hex(key)} ${value}`);
const modelRows = (model) => [...model].map(([key, value]) => `${key} ${value}`).sort();
const numbers = (count) => times(count, (index) => [index, index]);

const anyShape = fc.record({
  nodeBytes: fc.constantFrom(64, 256, 1024, 65535),
  bucketEntries: fc.constantFrom(undefined, 1, 2, 8),
  hashSeed: fc.constantFrom(0, 7),
});
/** Which bits of the hashes may differ under seed 0. With none, all keys collide. */
const anyMask = fc.constantFrom(0, 3, 0x01010101, 0x81000000, 0xffff, 0xffffffff);

function keysUnder(mask, random) {
  return times(120, (serial) => keyWithHash((random.uint32() & mask) >>> 0, serial, 0));
}

/** Some values are too large to lie in a bucket. */
const valueFrom = (random) => `${random.uint32() % 3}`.repeat(random.pick([1, 1, 12, 300]));

function expectHolds(tree, model, keys) {
  expect(tree.size).toBe(model.size);
  expect(rowsOf(tree).sort()).toEqual(modelRows(model));
  expect(keys.map((key) => [tree.has(key), tree.get(key)])).toEqual(
    keys.map((key) => [model.has(hex(key)), model.get(hex(key))]),
  );
}

function expectDiff([from, before], [to, after]) {
  const wanted = [...new Set([...before.keys(), ...after.keys()])]
    .filter((key) => before.get(key) !== after.get(key))
    .map((key) => `${key} ${before.get(key)} ${after.get(key)}`);
  const changes = [...from.diff(to)].map((it) => `${hex(it.key)} ${it.before} ${it.after}`);
  expect(changes.sort()).toEqual(wanted.sort());
}

test('every revision holds what a Map held, whatever is made from it later', () => {
  const kinds = new Set();
  const run = (shape, mask, seed) => {
    const random = new Random(seed);
    const keys = keysUnder(mask, random);
    const history = [[new HTree({ ...shape, key: codecs.bytes }), new Map()]];
    for (let step = 0; step < 20; step++) {
      const [base, baseModel] = random.chance(0.8) ? history.at(-1) : random.pick(history);
      const model = new Map(baseModel);
      const setChance = random.pick([0.05, 0.5, 1]);
      const editOnce = (target) => {
        const [key, value] = [random.pick(keys), valueFrom(random)];
        if (!random.chance(setChance)) return [model.delete(hex(key)), target.delete(key)];
        return [model.set(hex(key), value), target.set(key, value)];
      };
      const editMany = (batch) => {
        for (let count = random.pick([3, 40, 300]); count > 0; count--) {
          const [wanted, result] = editOnce(batch);
          if (result !== (wanted === model ? batch : wanted)) throw new Error('a wrong result');
        }
        expect(batch.size).toBe(model.size);
        expect(keys.map((key) => batch.get(key))).toEqual(keys.map((key) => model.get(hex(key))));
      };
      const tree = random.chance(0.3) ? editOnce(base)[1] : base.edit(editMany);
      expect(tree.revision).toBe(base.revision + Number(tree !== base));
      history.push([tree, model]);
    }
    for (const state of history) {
      expectHolds(...state, keys);
      expectDiff(state, random.pick(history));
      for (const { kind } of nodesOf(state[0].root)) kinds.add(kind);
    }
  };
  fc.assert(fc.property(anyShape, anyMask, fc.nat(), run), { numRuns: casesOf(30) });
  expect([...kinds].sort()).toEqual(['branch', 'bucket', 'directory']);
});

test('diff compares unrelated trees, of any shapes and seeds', () => {
  const run = (shapes, mask, seed) => {
    const random = new Random(seed);
    const keys = keysUnder(mask, random);
    const [first, second] = shapes.map((shape) => {
      const share = random.pick([0, 0.5, 1]);
      const entries = keys
        .filter(() => random.chance(share))
        .map((key) => [key, valueFrom(random)]);
      const model = new Map(entries.map(([key, value]) => [hex(key), value]));
      return [HTree.from(entries, { ...shape, key: codecs.bytes }), model];
    });
    expectDiff(first, second);
  };
  fc.assert(fc.property(fc.tuple(anyShape, anyShape), anyMask, fc.nat(), run), {
    numRuns: casesOf(60),
  });
});

test('it iterates in the order of the hashes under its seed', () => {
  const keys = times(200, (index) => Uint8Array.of(index));
  const tree = HTree.from(
    keys.map((key) => [key, key[0]]),
    { key: codecs.bytes, hashSeed: 9 },
  );
  const wanted = keys.sort((a, b) => murmurHash3(a, 9) - murmurHash3(b, 9)).map((key) => key[0]);
  expect([...tree.keys()].map((key) => key[0])).toEqual(wanted);
  expect([...tree.values()]).toEqual(wanted);
  const seen = [];
  tree.forEach(function (value, key, owner) {
    this.push(owner === tree && key[0] === value && value);
  }, seen);
  expect(seen).toEqual(wanted);
});

test('an edit copies one path, and the root shows which', () => {
  const first = HTree.from(numbers(2000), { bucketEntries: 8 });
  const second = first.set(5, 'five');
  const old = new Set(nodesOf(first.root));
  const made = nodesOf(second.root).filter((node) => !old.has(node));
  expect(made.map(({ revision }) => revision)).toEqual(made.map(() => 2));
  expect(made.map(({ kind }) => kind).join()).toMatch(/^(directory,){1,2}bucket$/);
  expect(made.at(-1).keys).toContain(5);

  const { slots, children, size, keys } = second.root;
  expect([size, keys, slots[0], slots.length]).toEqual([2000, [], 0, children.length]);
  expect(slots).toEqual([...new Set(slots)].sort((a, b) => a - b));
  const buckets = nodesOf(second.root).filter(({ kind }) => kind === 'bucket');
  expect(buckets.flatMap((bucket) => bucket.keys)).toEqual([...second.keys()]);
  expect(Math.max(...buckets.map((bucket) => bucket.size))).toBe(8);
  expect(Object.isFrozen(second.root)).toBe(true);
});

test('what changes nothing returns the same tree, and clear keeps the options', () => {
  const tree = HTree.from(numbers(3), { bucketEntries: 1 });
  expect(tree.delete(9)).toBe(tree);
  const empty = tree.clear();
  expect([empty.size, empty.revision, empty.root, tree.size]).toEqual([0, 2, undefined, 3]);
  expect(empty.clear()).toBe(empty);
  expect(empty.set(1, 1).set(2, 2).root.kind).toBe('directory');
  expect(inspect(empty.set('a', 1))).toMatch(/^HTree\(1\) at revision 3 \{ .a. => 1 \}$/);
});

test('a key may be as long as in a BTree, as its hash does not count', () => {
  const tree = new HTree({ key: codecs.bytes });
  const longest = times(5, (index) => [new Uint8Array(16384).fill(index), index]);
  expect([...HTree.from(longest, { key: codecs.bytes }).values()].sort()).toEqual([0, 1, 2, 3, 4]);
  expect(() => tree.set(new Uint8Array(16385), 1)).toThrow(failsWith('TOO_LARGE', '16385'));
  expect(tree.has(new Uint8Array(16385))).toBe(false);
});

test.each([
  ['hashSeed', () => new HTree({ hashSeed: -1 })],
  ['bucketEntries', () => new HTree({ bucketEntries: 0 })],
  ['nodeBytes', () => new HTree({ nodeBytes: 8 })],
  ['seed', () => new HTree({ seed: 1 })],
  ['must be an object', () => new HTree(null)],
  ['compare', () => new HTree({ key: { ...codecs.bytes, id: 'own', compare: () => 0 } })],
  ['iterable', () => HTree.from(1)],
  ['pair', () => HTree.from([1])],
  ['no range', () => new HTree().entries({ gt: 1 })],
  ['no range', () => HTree.from(numbers(9)).edit((batch) => batch.deleteRange({}))],
  ['async', () => new HTree().edit(async () => {})],
  ['takes an HTree', () => new HTree().diff(new Map())],
])('bad input is refused: %s', (text, call) => {
  expect(call).toThrow(failsWith('INVALID', text));
});

test('diff refuses other codecs, and a batch ends with its callback', () => {
  const other = new HTree({ key: codecs.bytes, hashSeed: 1 });
  expect(() => new HTree().diff(other)).toThrow(failsWith('MISMATCH'));
  let kept;
  new HTree().edit((batch) => void (kept = batch));
  expect(() => kept.set(1, 1)).toThrow(failsWith('CLOSED'));
});
