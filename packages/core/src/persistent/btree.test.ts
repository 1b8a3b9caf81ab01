import { casesOf } from '@treering/testkit';
import fc from 'fast-check';
import { inspect } from 'node:util';
import { codecs } from '../codecs/registry';
import { BTree } from './btree';

const key = fc.integer({ min: 0, max: 300 });
// Some values are larger than a node.
const value = fc.oneof(
  fc.string(),
  fc.nat(9).map((digit) => String(digit).repeat(400)),
);
const range = fc.record(
  {
    gt: key,
    gte: key,
    lt: key,
    lte: key,
    reverse: fc.boolean(),
    offset: fc.nat(9),
    limit: fc.nat(80),
  },
  { requiredKeys: [] },
);
const edit = fc.oneof(
  { weight: 12, arbitrary: fc.record({ set: key, value }) },
  { weight: 4, arbitrary: fc.record({ remove: key }) },
  { weight: 1, arbitrary: fc.record({ range }) },
);
const descending = { ...codecs.int32, id: 'descending', compare: (a, b) => b - a };

function select(entries, sign, { gt, gte, lt, lte, reverse, offset = 0, limit = Infinity }) {
  const holds = (bound, test) => bound === undefined || test(sign * bound);
  const within = entries.filter(([key]) => {
    const k = sign * key;
    return (
      holds(gt, (b) => k > b) &&
      holds(gte, (b) => k >= b) &&
      holds(lt, (b) => k < b) &&
      holds(lte, (b) => k <= b)
    );
  });
  return (reverse ? within.reverse() : within).slice(offset, offset + limit);
}

function applyToModel(entries, sign, step) {
  const gone = step.range
    ? select(entries, sign, step.range).map(([key]) => key)
    : [step.set ?? step.remove];
  const rest = entries.filter(([key]) => !gone.includes(key));
  if ('set' in step) rest.push([step.set, step.value]);
  return rest.sort((a, b) => sign * (a[0] - b[0]));
}

function apply(target, step) {
  if (step.range) return target.deleteRange(step.range);
  return 'set' in step ? target.set(step.set, step.value) : target.delete(step.remove);
}

function numbers(count, options = { nodeBytes: 128 }) {
  return BTree.from(
    Array.from({ length: count }, (_, index) => [index, index]),
    options,
  );
}

const nodesOf = (node) => (node ? [node, ...node.children.flatMap(nodesOf)] : []);
const failsWith = (code) => expect.objectContaining({ code });

describe.each([
  ['byte order', 1, undefined],
  ['a comparator', -1, descending],
])('under %s', (_, sign, keyCodec) => {
  test('every revision stays equal to its sorted array', () => {
    const batches = fc.array(fc.array(edit, { maxLength: 60, size: 'max' }), { maxLength: 12 });
    const check = (batches, nodeBytes, probe, someRange) => {
      const history = [[new BTree({ key: keyCodec, nodeBytes }), []]];
      for (const [index, steps] of batches.entries()) {
        const [base, entries] = history.at(-1);
        const model = steps.reduce((state, step) => applyToModel(state, sign, step), entries);
        const inOneBatch = (batch) => {
          steps.forEach((step) => apply(batch, step));
          expect(model.map(([key]) => [key, batch.get(key)])).toEqual(model);
        };
        history.push([index % 2 ? base.edit(inOneBatch) : steps.reduce(apply, base), model]);
      }

      const [latest, latestModel] = history.at(-1);
      for (const [tree, model] of history) {
        const within = (range) => select(model, sign, range);
        expect([...tree]).toEqual(model);
        expect([...tree.entries(someRange)]).toEqual(within(someRange));
        expect([tree.size, tree.count(someRange)]).toEqual([
          model.length,
          within(someRange).length,
        ]);
        expect(tree.get(probe)).toBe(new Map(model).get(probe));
        expect(tree.has(probe)).toBe(new Map(model).has(probe));
        expect(tree.rank(probe)).toBe(within({ lt: probe }).length);
        expect([tree.at(probe), tree.at(-probe - 1)]).toEqual([model[probe], model.at(-probe - 1)]);
        expect(tree.floor(probe)).toEqual(within({ lte: probe }).at(-1));
        expect(tree.lower(probe)).toEqual(within({ lt: probe }).at(-1));
        expect(tree.ceiling(probe)).toEqual(within({ gte: probe })[0]);
        expect(tree.higher(probe)).toEqual(within({ gt: probe })[0]);

        const [before, after] = [new Map(model), new Map(latestModel)];
        const changes = [...new Set([...before.keys(), ...after.keys()])]
          .sort((a, b) => sign * (a - b))
          .map((key) => ({ key, before: before.get(key), after: after.get(key) }))
          .filter((change) => change.before !== change.after);
        expect([...tree.diff(latest)]).toEqual(changes);
      }
    };
    fc.assert(fc.property(batches, fc.constantFrom(64, 200, 1024), key, range, check), {
      numRuns: casesOf(40),
    });
  });
});

test('a revision counts the edits that changed something', () => {
  const one = new BTree().set('a', 1);
  expect([one.revision, one.set('b', 2).revision, one.clear().revision]).toEqual([1, 2, 2]);
  expect(one.delete('missing')).toBe(one);
  expect(one.deleteRange({ gt: 'a' })).toBe(one);
  expect(inspect(one)).toMatch(/^BTree\(1\) at revision 1 \{ .a. => 1 \}$/);
});

test('an update copies one path and shares the rest', () => {
  const before = numbers(2000);
  const after = before.set(1000, 1001);
  const old = new Set(nodesOf(before.root));
  const fresh = nodesOf(after.root).filter((node) => !old.has(node));
  expect(before.root.level).toBeGreaterThan(2);
  expect(fresh.map((node) => node.revision)).toEqual(Array(before.root.level + 1).fill(2));
  expect(fresh.at(-1).keys).toContain(1000);
  const { keys, children } = before.root;
  expect(keys[0]).toBe(children[0].size);
});

test('a cursor turns round on entries, in gaps and past both ends', () => {
  const cursor = BTree.from([10, 20, 30].map((key) => [key, null])).cursor();
  const steps = (moves) => [...moves].map((move) => cursor[move === '>' ? 'next' : 'prev']()?.[0]);
  expect(steps('<>><>>>><')).toEqual([undefined, 10, 20, 10, 20, 30, undefined, undefined, 30]);
  expect([cursor.seek(20).next()[0], cursor.seek(20).prev()[0]]).toEqual([20, 10]);
  expect([cursor.seek(25).next()[0], cursor.afterLast().prev()[0]]).toEqual([30, 30]);
});

test('nothing that a caller holds is part of a tree', () => {
  for (const length of [4, 4000]) {
    const bytes = new Uint8Array(length).fill(1);
    const tree = new BTree({ key: codecs.bytes, value: codecs.bytes }).set(bytes, bytes);
    for (const held of [bytes, ...tree.first(), tree.root.keys[0]]) held.fill(2);
    expect(tree.first()).toEqual([new Uint8Array(length).fill(1), new Uint8Array(length).fill(1)]);
  }
});

test('a batch that throws, awaits or is kept changes nothing', () => {
  const tree = numbers(100);
  let kept;
  const failing = (batch) => {
    (kept = batch).deleteRange({ gte: 10 });
    throw new Error('stop');
  };
  expect(() => tree.edit(failing)).toThrow('stop');
  expect(() => kept.set(1, 2)).toThrow(failsWith('CLOSED'));
  expect(() => tree.edit(async (batch) => batch.set(await 1, 2))).toThrow(failsWith('INVALID'));
  expect([...tree]).toEqual([...numbers(100)]);
});

test.each([
  ['INVALID', () => new BTree({ nodeBytes: 10 })],
  ['INVALID', () => new BTree({ nodeSize: 512 })],
  ['INVALID', () => new BTree([['a', 1]])],
  ['INVALID', () => BTree.from(['ab'])],
  ['INVALID', () => BTree.from(7)],
  ['INVALID', () => numbers(3).set(1, undefined)],
  ['INVALID', () => numbers(3).deleteRange({ gte: undefined })],
  ['INVALID', () => numbers(3).entries({ from: 1 })],
  ['INVALID', () => numbers(3).floor(undefined)],
  ['INVALID', () => numbers(3, { key: { ...descending, compare: () => NaN } })],
  ['TOO_LARGE', () => numbers(3).set('k'.repeat(16 * 1024 + 1), 1)],
  ['MISMATCH', () => numbers(3).diff(numbers(3, { key: descending }))],
])('bad input is %s (%#)', (code, call) => {
  expect(call).toThrow(failsWith(code));
});

test('a key that is too large is absent, and has its place in the order', () => {
  const tree = new BTree().set('a', 1).set('l', 2);
  for (const key of ['k'.repeat(16_384), 'k'.repeat(3_000_000)]) {
    expect([tree.get(key), tree.has(key), tree.rank(key)]).toEqual([undefined, false, 1]);
    expect([tree.floor(key), tree.count({ gt: key })]).toEqual([['a', 1], 1]);
    tree.edit((batch) => expect([batch.get(key), batch.has(key)]).toEqual([undefined, false]));
    expect(() => tree.set(key, 1)).toThrow(expect.objectContaining({ code: 'TOO_LARGE' }));
  }
});
