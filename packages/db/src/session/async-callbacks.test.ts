import { setImmediate as nextTurn } from 'node:timers/promises';
import { type Database, open, type Transaction, type TreeMap } from '../public';

const withCode = (code: string) => expect.objectContaining({ code });

let db: Database;
let tree: TreeMap<string, unknown>;
beforeEach(() => {
  db = open({ pageBytes: 512 });
  tree = db.tree('t');
});
afterEach(() => {
  expect(db.check().problems).toEqual([]);
  db.close();
});

it.each([
  ['db.write', (work: (tx: Transaction) => unknown) => db.write(work)],
  ['tx.savepoint', (work: (tx: Transaction) => unknown) => db.write((tx) => tx.savepoint(work))],
])('refuses an async callback in %s, and keeps nothing from before or after', async (_, run) => {
  let late: unknown;
  const work = async (tx: Transaction) => {
    tree.in(tx).set('before', 1);
    await undefined;
    try {
      tree.in(tx).set('after', 1);
    } catch (error) {
      late = error;
    }
  };
  expect(() => run(work)).toThrow(/writeAsync/);
  // The rest of the callback runs while another transaction is open, and must not land in it.
  const other = db.begin();
  await nextTurn();
  other.commit();
  expect([late, tree.size]).toEqual([withCode('CLOSED'), 0]);
});

it('lets no unrelated write join a transaction that is awaiting', async () => {
  let resume = () => {};
  const awaiting = db.writeAsync(async (tx) => {
    tree.in(tx).set('undone', 1);
    await new Promise<void>((resolve) => (resume = resolve));
    throw new Error('undo');
  });
  await nextTurn();
  expect(() => tree.set('bare', 1)).toThrow(/\.in\(tx\)/);
  expect(tree.has('undone')).toBe(false);
  const queued = db.writeAsync((tx) => void tree.in(tx).set('queued', 1));
  resume();
  await expect(awaiting).rejects.toThrow('undo');
  await queued;
  expect([...tree.keys()]).toEqual(['queued']);
});

it('undoes alone each write of a group that throws, at once or after awaiting', async () => {
  const { revision } = db;
  const edit = (tx: Transaction, name: string) => {
    tree.in(tx).set(name, { [name]: name.repeat(1000) });
    tree.in(tx).set('last', name);
    tx.tree(name);
  };
  const results = await Promise.allSettled([
    db.writeAsync((tx) => edit(tx, 'a')),
    db.writeAsync((tx) => {
      edit(tx, 'b');
      throw new Error('at once');
    }),
    db.writeAsync((tx) => edit(tx, 'c')),
    db.writeAsync(async (tx) => {
      edit(tx, 'd');
      tree.in(tx).delete('a');
      await nextTurn();
      throw new Error('later');
    }),
  ]);
  expect(results.map(({ status }) => status === 'fulfilled')).toEqual([true, false, true, false]);
  expect(db.revision).toBe(revision + 1);
  expect(db.collections().map(({ name }) => name)).toEqual(['a', 'c', 't']);
  expect([...tree.values()]).toEqual([{ a: 'a'.repeat(1000) }, { c: 'c'.repeat(1000) }, 'c']);
});

it('throws on a nested writeAsync instead of hanging', async () => {
  const nested = db.writeAsync(async () => {
    await nextTurn();
    await db.writeAsync(() => {});
  });
  await expect(nested).rejects.toEqual(withCode('INVALID'));
});
