// A callback that is moved to another transaction must end as if it had run alone.
import { casesOf, ManualClock, SimulatedDisk, testSeed } from '@treering/testkit';
import fc from 'fast-check';
import { openOn } from '../open';

const NAMES = ['a', 'b'];
const DECLARED = [
  { ttlMs: 50 },
  { indexes: { n: { on: 'n', unique: true } } },
  { indexes: { n: { on: 'n' }, tags: { on: 'tags', multi: true } }, ttlMs: Infinity },
];
/** Each `n` brings a shape of its own, and the last is too large for the log. */
const valueOf = (n) => ({ n, tags: [n % 2, n % 3], [`field${n}`]: 'x'.repeat(n === 9 ? 900 : 1) });

const EDITS = {
  set: (tx, name, n) => tx.tree(name).set(n % 5, valueOf(n)),
  expire: (tx, name, n) => tx.tree(name).touch(n % 5, { expiresAt: new Date(0) }),
  delete: (tx, name, n) => tx.tree(name).delete(n % 5),
  deleteRange: (tx, name, n) => tx.tree(name).deleteRange({ gte: n % 5, limit: 2 }),
  load: (tx, name, n) => tx.tree(name).load([n, 9 - n].map((key) => [key, valueOf(key)])),
  many(tx, name, n) {
    const tree = tx.tree(name);
    for (let key = 100; key < 230; key++) tree.set(1000 - key, { n: key + n * 1000 });
  },
  declare: (tx, name, n) => tx.tree(name, DECLARED[n % 3]),
  dropIndex: (tx, name) => tx.tree(name).dropIndex('n'),
  drop: (tx, name) => tx.drop(name),
  rename: (tx, name) => tx.rename(name, name === 'a' ? 'b' : 'a'),
};

const edit = fc.tuple(
  fc.oneof(fc.constant('set'), fc.constantFrom(...Object.keys(EDITS))),
  fc.constantFrom(...NAMES),
  fc.nat(9),
);
const step = fc.tuple(fc.array(edit, { maxLength: 3 }), fc.constantFrom('bare', 'kept', 'undone'));
const steps = fc.array(step, { maxLength: 4 });

/** Returns the codes of what was refused. */
function apply(tx, steps) {
  return steps.map(([edits, how]) => {
    const work = () => {
      for (const [kind, name, n] of edits) EDITS[kind](tx, name, n);
      if (how === 'undone') throw Object.assign(new Error(), { code: 'undone' });
    };
    try {
      return how === 'bare' ? work() : tx.savepoint(work);
    } catch (error) {
      if (error.code === undefined) throw error;
      return error.code;
    }
  });
}

const contentsOf = (db) =>
  db.collections().map(({ name }) => {
    const tree = db.tree(name);
    return [name, Array.from(tree, ([key, value]) => [key, value, tree.expiresAt(key)])];
  });

function start(log) {
  const [clock, disk] = [new ManualClock(), new SimulatedDisk(testSeed)];
  const open = () => openOn({ device: disk.open() }, { log, pageBytes: 512 }, clock.host);
  const db = open();
  db.tree('a', DECLARED[2]);
  // Enough small commits to start a log.
  for (let n = 0; n < 12; n++) db.tree('b').set(0, valueOf(n % 3));
  return { clock, db, open };
}

it.each([true, false])('moves indexes, deadlines and savepoints, with log: %s', (log) =>
  fc.assert(
    fc.asyncProperty(steps, steps, steps, async (held, before, after) => {
      const [alone, { clock, db, open }] = [start(log).db, start(log)];
      const expected = [
        alone.write((tx) => apply(tx, held)),
        alone.write((tx) => [apply(tx, before), apply(tx, after)]),
      ];
      const first = db.writeAsync((tx) => apply(tx, held));
      const second = db.writeAsync(async (tx) => {
        const refused = apply(tx, before);
        await first;
        return [refused, apply(tx, after)];
      });
      // The sweeper may run too, which nobody can see.
      let isMoved = false;
      void first.finally(() => (isMoved = true));
      while (!isMoved) await clock.fireTimers();
      expect([await first, await second]).toEqual(expected);
      db.close();
      using reopened = open();
      expect([contentsOf(reopened), reopened.check().problems]).toEqual([contentsOf(alone), []]);
    }),
    { seed: testSeed, numRuns: casesOf(40) },
  ),
);
