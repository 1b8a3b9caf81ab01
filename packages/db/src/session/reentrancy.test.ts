// Codecs, comparators and getters run in the middle of a call, and may call the database in turn.
import { expectSound, failure, SharedFile } from '../history/history.fixture';
import { codecs } from '../public';

const KEYS = Array.from({ length: 300 }, (_, key) => key);

/** A tree whose comparator runs what it has been armed with, once. */
function armed(db) {
  let action;
  const compare = (a, b) => {
    const run = action;
    action = undefined;
    run?.();
    return a - b;
  };
  const tree = db.tree('t', { key: { ...codecs.int32, id: 'armed', compare } });
  db.write((tx) => KEYS.forEach((key) => tree.in(tx).set(key, key)));
  return { tree, arm: (next) => (action = next) };
}

/** Codecs may swallow errors, so the refusal itself must change nothing. */
function catching(errors, call) {
  return () => {
    try {
      call();
    } catch (error) {
      errors.push(error);
    }
  };
}

test.each(['clearCache', 'close', 'begin'])('db.%s() in the middle of a get is refused', (call) => {
  const db = new SharedFile().open();
  const { tree, arm } = armed(db);
  const errors = [];
  arm(catching(errors, () => db[call]()));
  expect(tree.get(200)).toBe(200);
  expect(errors).toEqual([failure('INVALID', 'codec')]);
  tree.set(0, 'still writable');
  expectSound(db);
});

test.each(['rollback', 'commit'])('tx.%s() in the middle of a set is refused', (call) => {
  const db = new SharedFile().open();
  const { tree, arm } = armed(db);
  const errors = [];
  const tx = db.begin();
  arm(catching(errors, () => tx[call]()));
  tree.in(tx).set(200, 'x'.repeat(5000));
  expect(errors).toEqual([failure('INVALID', 'codec')]);
  tx.commit();
  expect(tree.get(200)).toHaveLength(5000);
  expectSound(db);
});

test("a getter cannot give the turn away and leave its set to write over another's commit", () => {
  const file = new SharedFile();
  const [first, second] = [file.open({ writers: 'many' }), file.open({ writers: 'many' })];
  const tree = first.tree('t');
  const errors = [];
  const tx = first.begin();
  const value = {
    get text() {
      if (errors.length === 0 && second.tree('t').size === 0) {
        catching(errors, () => {
          tx.rollback();
          second.tree('t').set('theirs', 'y'.repeat(5000));
        })();
      }
      return 'x'.repeat(5000);
    },
  };
  tree.in(tx).set('ours', value);
  tx.rollback();
  expectSound(second);
  expect(errors).toEqual([failure('INVALID', 'getter')]);
});
