import { codecs, TreeringError } from '@treering/core';
import {
  type Database,
  openOn,
  type OpenOptions,
  type Snapshot,
  type Transaction,
} from '@treering/db';
import { type Device, MemoryDevice } from '@treering/store';
import { NO_PEERS } from '@treering/store/records';

export const SAMPLE_KEY = new Uint8Array(32).fill(7);
/** Far more than any honest work on a sample takes. */
const READ_BUDGET = 200_000;

/** Turns an endless walk into a failure, which a synchronous test could not otherwise report. */
class ImpatientDevice extends MemoryDevice {
  #reads: number = 0;

  override read(target: Uint8Array, offset: number): number {
    if (++this.#reads > READ_BUDGET) throw new Error('the reading does not end');
    return super.read(target, offset);
  }
}

export function openImage(image: Uint8Array, options: OpenOptions = {}): Database {
  const device: Device = new ImpatientDevice(image);
  return openOn({ device, peers: NO_PEERS }, options);
}

export function userName(index: number): string {
  return `user/${String(index).padStart(4, '0')}`;
}

/** A closed file with every kind of record: all kinds of collection, history and waiting pages. */
export function sampleImage(options: OpenOptions, userCount: number, blobBytes = 0): Uint8Array {
  const db = openImage(new Uint8Array(0), { keepRevisions: 2, ...options });
  const pageBytes = options.pageBytes ?? 4096;
  db.write((tx: Transaction): void => {
    const users = tx.tree('users');
    for (let id = 0; id < userCount; id++) users.set(userName(id), { id, city: `city ${id % 7}` });
    const hashed = tx.hashMap('hashed', { hashSeed: 1 });
    for (let id = 0; id < 40; id++) hashed.set(id, `value ${id}`);
    const blobs = tx.tree('blobs', { key: codecs.string, value: codecs.bytes });
    blobs.set('chain', new Uint8Array(pageBytes * 2).fill(1));
    blobs.set('other', new Uint8Array(pageBytes).fill(2));
    if (blobBytes > 0) blobs.set('chunked', new Uint8Array(blobBytes).fill(3));
    tx.tree('packed', { compress: true }).set('text', 'ring '.repeat(100));
    for (let id = 0; id < 12; id++) tx.table('cities').add(`city\0${id % 7}`, id);
    for (let id = 0; id < 5; id++) {
      tx.treeSet('set').add([id, 'member']);
      tx.hashSet('seen', { hashSeed: 2 }).add(id);
      tx.deque('jobs').push({ id });
    }
  });
  db.tag('first');
  // Leaves free pages behind, once its revision is no longer kept.
  db.tree('scratch').set(0, new Uint8Array(pageBytes * 12));
  db.drop('scratch');
  for (let round = 1; round <= 4; round++) {
    db.tree('users').set(userName((round * 37) % userCount), { id: -round, city: 'moved' });
  }
  const image = db.toBytes();
  db.close();
  return image;
}

type Source = Database | Snapshot | Transaction;

/** Everything that one revision holds. */
export function contentsOf(source: Source): unknown[] {
  // The calls that list entries are the same for every kind.
  const reader = source as Database;
  return reader.collections().map(({ name, kind }) => [name, [...reader[kind as 'tree'](name)]]);
}

export function contentsWithHistory(db: Database): unknown[] {
  const past = db.revisions().map(({ revision }) => {
    const snapshot = db.snapshot(revision);
    try {
      return [revision, contentsOf(snapshot)];
    } finally {
      snapshot.close();
    }
  });
  return [contentsOf(db), past];
}

/** The result, or the typed error in its place. Any other error is thrown on. */
export function outcomeOf<T>(work: () => T): T | TreeringError {
  try {
    return work();
  } catch (error) {
    if (error instanceof TreeringError) return error;
    throw error;
  }
}
