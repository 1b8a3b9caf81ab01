import { codecs } from '@treering/core';
import type { Database } from '../api/database';
import type { TreeMap } from '../api/maps';
import { open } from '../open';

const withCode = (code: string) => expect.objectContaining({ code });

let db: Database;
beforeEach(() => {
  db = open({ pageBytes: 512 });
});
afterEach(() => {
  expect(db.check().problems).toEqual([]);
  db.close();
});

it('forgets a collection whose creation was rolled back', () => {
  const tx = db.begin();
  const created = tx.tree('t', { key: codecs.string }).set('a', 1);
  tx.rollback();
  expect(() => created.get('a')).toThrow(withCode('CLOSED'));
  db.write((next) => expect(() => created.in(next).set('b', 2)).toThrow(withCode('NOT_FOUND')));
  expect(db.collections()).toEqual([]);
  db.tree('t', { key: codecs.int32 }).set(1, 1);
  db.read((snapshot) => expect(() => created.in(snapshot).get('a')).toThrow(withCode('MISMATCH')));
});

it('does so too when only a savepoint was rolled back', () => {
  db.write((tx) => {
    let created: TreeMap<string, number> | undefined;
    const create = () => {
      created = tx.tree<string, number>('t').set('a', 1);
      throw new Error('undo');
    };
    expect(() => tx.savepoint(create)).toThrow('undo');
    expect(() => created?.set('b', 2)).toThrow(withCode('NOT_FOUND'));
  });
  expect([db.revision, db.collections()]).toEqual([0, []]);
});

it('keeps a handle working after a drop that was rolled back', () => {
  const tree = db.tree('t').set('a', 'large'.repeat(500));
  const tx = db.begin();
  tx.drop('t');
  expect(() => tree.in(tx).get('a')).toThrow(withCode('NOT_FOUND'));
  tx.tree('t').set('b', 'other'.repeat(500));
  tx.rollback();
  tree.set('c', 3);
  db.clearCache();
  expect([...tree]).toEqual([
    ['a', 'large'.repeat(500)],
    ['c', 3],
  ]);
});

it.each(['tree', 'hashMap'] as const)('frees the large values of a dropped %s', (kind) => {
  const sizes = [0, 1, 2, 3].map(() => {
    const map = db[kind]('t');
    for (const size of [300, 5000, 600_000]) map.set(size, new Uint8Array(size));
    db.drop('t');
    return db.stats().fileBytes;
  });
  expect(sizes[3]).toBeLessThan(sizes[0] * 1.5);
});
