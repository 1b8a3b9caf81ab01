import { Random, testSeed } from '@treering/testkit';
import { failure, fill, recordsReadBy, SharedFile } from '../history/history.fixture';
import { codecs, open } from '../index';
import { Remote } from '../session/remote.fixture';
import fc from 'fast-check';

/** The changes that `work` makes to a collection. */
function diffOf(db, collection, work) {
  const from = db.snapshot();
  work();
  return db.read((to) => [...collection.diff(from, to)]);
}

const byKey = (a, b) => a.key - b.key;
const VALUES = [0, 'a', { x: 1 }, { y: 1 }, { x: 1, y: 2 }, 'l'.repeat(700), 'm'.repeat(700)];

test.each([
  ['tree', {}],
  ['tree', { compress: true }],
  ['hashMap', {}],
  ['hashMap', { bucketEntries: 8 }],
])('a %s with %j differs as a Map does, across drops and with no cache', (kind, options) => {
  const edit = fc.tuple(fc.nat(400), fc.option(fc.constantFrom<unknown>(...VALUES), { freq: 3 }));
  const commit = fc.tuple(fc.nat(5), fc.array(edit, { maxLength: 150, size: 'max' }));
  fc.assert(
    fc.property(fc.array(commit, { minLength: 2, maxLength: 4 }), (commits) => {
      const db = open({ pageBytes: 512, cacheBytes: 0 });
      const map = db[kind]('m', options);
      const model = new Map();
      const states = commits.map(([dice, edits]) => {
        db.write((tx) => {
          if (dice === 0) tx.drop('m');
          const edited = tx[kind]('m', options);
          if (dice === 0) for (const [key, value] of [...model].reverse()) edited.set(key, value);
          for (const [key, value] of edits) {
            for (const target of [edited, model]) {
              if (value === null) target.delete(key);
              else target.set(key, value);
            }
          }
        });
        return { snapshot: db.snapshot(), entries: new Map(model) };
      });
      for (const [index, from] of states.entries()) {
        const to = states[(index + 1) % states.length];
        const expected = [...new Set([...from.entries.keys(), ...to.entries.keys()])]
          .map((key) => ({ key, before: from.entries.get(key), after: to.entries.get(key) }))
          .filter(({ before, after }) => before !== after);
        const found: unknown[] = [];
        for (const change of map.diff(from.snapshot, to.snapshot)) {
          found.push(change);
          map.get(change.key);
        }
        expect(kind === 'tree' ? found : found.sort(byKey)).toEqual(expected.sort(byKey));
      }
    }),
    { numRuns: 6 },
  );
});

test('ten changes in a million entries read fewer than 100 nodes', async () => {
  const random = new Random(testSeed);
  const keys = Array.from({ length: 10 }, (_, at) => at * 200_000 + random.below(100_000) * 2);
  // In a worker, where the load is several times faster than in jest's sandbox.
  const remote = new Remote('worker');
  const measure = (c, changed) => {
    const db = c.open();
    const tree = db.tree('t');
    db.write((tx) => {
      const edited = tree.in(tx);
      for (let key = 0; key < 1_000_000; key++) edited.set(key * 2, 'sixteen letters.');
    });
    const from = db.snapshot();
    for (const [at, key] of changed.entries()) {
      if (at % 3 === 0) tree.delete(key);
      else tree.set(key + (at % 2), 'changed');
    }
    db.clearCache();
    const { records } = c.scopeOf(db).store.nodes;
    const before = records.recordsRead;
    const changes = db.read((to) => [...tree.diff(from, to)].length);
    return { changes, reads: records.recordsRead - before };
  };
  const { changes, reads } = await remote.run(measure, keys).finally(() => remote.kill());
  expect(changes).toBe(10);
  expect(reads).toBeGreaterThan(20);
  expect(reads).toBeLessThan(100);
});

test('a hash map skips what is shared too', () => {
  const db = open({ pageBytes: 512 });
  const map = db.hashMap('m');
  db.write((tx) => {
    for (let key = 0; key < 10_000; key++) map.in(tx).set(key, key);
  });
  const from = db.snapshot();
  map.set(5, 'five');
  const to = db.snapshot();
  expect(recordsReadBy(db, () => expect([...map.diff(from, to)]).toHaveLength(1))).toBeLessThan(20);
});

test('tables, sets and deques report their own kind of entry', () => {
  const db = open();
  const table = db.table('table');
  table.add('k', 1);
  table.add('k', 2);
  expect(diffOf(db, table, () => [table.delete('k', 1), table.add('k', 3)])).toEqual([
    { key: 'k', before: 1, after: undefined },
    { key: 'k', before: undefined, after: 3 },
  ]);
  for (const set of [db.treeSet('sorted'), db.hashSet('hashed')]) {
    set.add('kept');
    const [added, ...others] = diffOf(db, set, () => set.add('new'));
    expect([added.key, added.before, others]).toEqual(['new', undefined, []]);
    expect(added.after).toBeDefined();
  }
  const deque = db.deque('deque');
  deque.push('first');
  expect(diffOf(db, deque, () => deque.push('second'))).toMatchObject([{ after: 'second' }]);
});

test('a custom order is followed', () => {
  const db = open();
  const key = { ...codecs.string, id: 'descending', compare: (a, b) => b.localeCompare(a) };
  const tree = db.tree('t', { key });
  tree.set('b', 1).set('d', 1);
  const changes = diffOf(db, tree, () => tree.set('a', 1).set('c', 1).set('e', 1));
  expect(changes.map((change) => change.key)).toEqual(['e', 'c', 'a']);
});

test('equal bytes under other shapes are a change, and other bytes for an equal value are none', () => {
  const db = open();
  const tree = db.tree('t').set(1, { a: 1 }).set(2, { b: 1 });
  const changes = diffOf(db, tree, () => {
    db.drop('t');
    db.tree('t').set(1, { b: 1 }).set(2, { b: 1 });
  });
  expect(changes).toEqual([{ key: 1, before: { a: 1 }, after: { b: 1 } }]);
});

test('a value of many chunks is compared by its content', () => {
  const db = open();
  const value = new Uint8Array(600_000);
  const tree = db.tree('t', { value: codecs.bytes }).set(1, value);
  expect(diffOf(db, tree, () => tree.set(1, value))).toHaveLength(0);
  value[value.length - 1] = 1;
  expect(diffOf(db, tree, () => tree.set(1, value))).toHaveLength(1);
});

test('a missing collection is empty, and one of another kind is a mismatch', () => {
  const db = open();
  const empty = db.snapshot();
  const tree = db.tree('t').set(1, 'x');
  const full = db.snapshot();
  expect([...tree.diff(empty, full)]).toEqual([{ key: 1, before: undefined, after: 'x' }]);
  expect([...tree.diff(full, empty)]).toEqual([{ key: 1, before: 'x', after: undefined }]);
  expect([...tree.diff(empty, empty)]).toEqual([]);
  db.drop('t');
  db.hashMap('t');
  expect(() => tree.diff(full, db.snapshot())).toThrow(failure('MISMATCH'));
});

test('only open snapshots of the same handle are taken', () => {
  const db = open();
  const from = db.snapshot();
  fill(db, 3, 0);
  const [tree, to] = [db.tree('t'), db.snapshot()];
  for (const wrong of [db, 1, undefined, open().snapshot()]) {
    expect(() => tree.diff(from, wrong as never)).toThrow(failure('INVALID'));
  }
  db.write((tx) => expect(() => tree.diff(from, tx as never)).toThrow(failure('INVALID')));
  const changes = tree.diff(from, to);
  changes.next();
  from.close();
  expect(() => changes.next()).toThrow(failure('CLOSED'));
  expect(() => tree.diff(from, to)).toThrow(failure('CLOSED'));
});

test('a reader that cannot publish its pins gets EXPIRED', () => {
  const file = new SharedFile();
  const writer = file.open();
  fill(writer, 300, 0);
  const reader = file.open({ readOnly: true }, file.hub.connect({ canPublish: false }));
  const from = reader.snapshot();
  for (let round = 1; round < 8; round++) fill(writer, 300, round);
  expect(() => [...reader.tree('t').diff(from, reader.snapshot())]).toThrow(failure('EXPIRED'));
});
