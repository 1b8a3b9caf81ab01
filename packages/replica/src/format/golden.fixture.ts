import path from 'node:path';
import { codecs, type Database, open, type OpenOptions, type Transaction } from '@treering/db';
import { DESCENDING } from '../contents.fixture';
import { follow, publish } from '../index';

export const GOLDEN_KEY = new Uint8Array(32).fill(7);
export const LONG_TEXT = 'long '.repeat(400);

/** Leaves `source.db` with its receipt, `feed` with three changesets and a base, and `replica.db`. */
export async function writeFeed(folder: string, secret: Pick<OpenOptions, 'key'>): Promise<void> {
  const [source, feed, replica] = ['source.db', 'feed', 'replica.db'].map((name) =>
    path.join(folder, name),
  );
  const strings = { key: codecs.string, value: codecs.string };
  using db = open(source, { pageBytes: 1024, ...secret });
  db.write((tx) => {
    tx.tree('words', strings).set('a', 'one').set('b', 'two').set('c', 'three');
    tx.tree('gone', strings).set('x', 'y');
  });
  const publisher = publish(db, feed);
  await publisher.caughtUp();
  db.write((tx) => {
    tx.tree('words', strings).set('d', LONG_TEXT).delete('b');
    tx.drop('gone');
  });
  await publisher.close();
  db.rename('words', 'terms');
  await publish(db, feed, { once: true, newBase: true }).done;
  await follow(replica, feed, { until: 2, ...secret }).done;
}

const DEADLINE = new Date(2 ** 50);
/** Too large for a changeset, so it goes into a part. */
const LARGE = 'large '.repeat(45_000);
const SEEDED = { hashSeed: 7, bucketEntries: 8 };

/** Leaves a `feed` of every kind of collection over three revisions, and `replica.db` at the first. */
export async function writeKindsFeed(folder: string, source: string): Promise<void> {
  const feed = path.join(folder, 'feed');
  using db = open(source, { pageBytes: 1024 });
  const send = (work: (tx: Transaction) => unknown): Promise<void> => {
    db.write(work);
    return publish(db, feed, { once: true }).done;
  };
  const indexes = { email: { on: 'email', unique: true }, tags: { on: 'tags', multi: true } };
  await send((tx: Transaction): void => {
    const users = tx.tree('users', { ttlMs: Infinity, indexes });
    users.set('ada', { email: 'a@x', tags: [1, 2] }, { expiresAt: DEADLINE });
    tx.hashMap('hashed', { ...SEEDED, compress: true }).set('a', LONG_TEXT);
    tx.tree('down', { key: DESCENDING }).set(1, 'one').set(3, 'three');
    tx.table('table').addAll('a', [1, 2]);
    tx.treeSet('treeSet').add(1);
    tx.hashSet('hashSet', SEEDED).add('a');
    tx.deque('deque', { capacity: 2 }).push(1, 2);
  });
  await follow(path.join(folder, 'replica.db'), feed, { once: true }).done;
  const publisher = publish(db, feed);
  await publisher.caughtUp();
  db.write((tx: Transaction): void => {
    tx.tree('users').set('bo', { email: 'b@x', tags: [2] });
    tx.hashMap('hashed').set('a', { newShape: true });
    tx.tree('down', { key: DESCENDING }).set(2, 'two');
    tx.table('table').delete('a', 1);
    tx.deque('deque').shift();
  });
  await publisher.close();
  await send((tx: Transaction) => tx.tree('down', { key: DESCENDING }).set(4, LARGE));
}

export function expectKinds(db: Database): void {
  const users = db.tree('users');
  expect([users.index('email').get('b@x'), users.expiresAt('ada')]).toEqual([
    { email: 'b@x', tags: [2] },
    DEADLINE,
  ]);
  expect([...users.index('tags').keys()]).toEqual(['ada', 'ada', 'bo']);
  expect([...db.hashMap('hashed', { ...SEEDED, compress: true })]).toEqual([
    ['a', { newShape: true }],
  ]);
  expect([...db.tree('down', { key: DESCENDING }).values()]).toEqual([
    LARGE,
    'three',
    'two',
    'one',
  ]);
  const others = [
    db.table('table'),
    db.treeSet('treeSet'),
    db.hashSet('hashSet', SEEDED),
    db.deque('deque', { capacity: 2 }),
  ];
  expect(others.map((each: Iterable<unknown>): unknown[] => [...each])).toEqual([
    [['a', 2]],
    [1],
    ['a'],
    [2],
  ]);
  expect([db.revision, db.check().problems]).toEqual([3, []]);
}
