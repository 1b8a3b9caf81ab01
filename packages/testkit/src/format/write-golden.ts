import { readFileSync } from 'node:fs';
import { open } from '@treering/db';
import {
  COMMITS,
  DEADLINES,
  type Golden,
  handleOf,
  logged,
  type LoggedGolden,
  type Planned,
  RESTORED,
  USERS,
} from './contents';

/** Has the engine write a golden file's contents at `path`, and gives the bytes at its end. */
export function writeGolden({ options, plan, end }: Golden, path: string): Buffer {
  const db = open(path, options);
  let before: Buffer = Buffer.alloc(0);
  for (let revision = 1; revision <= COMMITS; revision++) {
    if (end) before = readFileSync(path);
    db.write((tx) => {
      for (const planned of plan(revision))
        if (revision === 1 || planned.name === 'counter') fill(tx, planned);
    });
    if (revision === 1) db.tag('first');
  }
  const unclosed = end && readFileSync(path);
  db.close();
  if (!unclosed) return readFileSync(path);
  if (end === 'torn') {
    // One sector of the last commit never reached the disk, though its header did.
    let at = 8192;
    while (unclosed.subarray(at, at + 512).equals(before.subarray(at, at + 512))) at += 512;
    unclosed.fill(0, at, at + 512).set(before.subarray(at, at + 512), at);
  }
  return unclosed;
}

/** Likewise, with every node written by `restore`, and no other revision to fall back on. */
export function writeRestored(path: string): Buffer {
  const db = open(path, { pageBytes: 512 });
  db.write((tx) => RESTORED.forEach((planned) => fill(tx, planned)));
  db.tag('first');
  db.write((tx) => RESTORED.forEach(({ name }) => tx.drop(name)));
  db.restore('first');
  db.untag('first');
  db.close();
  return readFileSync(path);
}

/** Likewise, by small commits, and gives the bytes that a kill would leave. */
export function writeLogged({ options, commits, isTorn }: LoggedGolden, path: string): Buffer {
  using db = open(path, { ...options, log: true, durability: 'relaxed' });
  db.write((tx) => logged(1).forEach((planned) => fill(tx, planned)));
  db.tag('first');
  let before: Buffer = Buffer.alloc(0);
  for (let revision = 2; revision <= commits; revision++) {
    if (revision === commits) before = readFileSync(path);
    const earlier = logged(revision - 1);
    db.write((tx) => {
      tx.deque('deque').shift();
      tx.deque('deque').push(revision + 29);
      logged(revision).forEach((planned, index) => change(tx, earlier[index]!, planned));
    });
    if (revision % 2 === 0) db.flush();
  }
  const bytes = readFileSync(path);
  if (!isTorn) return bytes;
  const changed = [...bytes.keys()].filter((at) => bytes[at] !== before[at]);
  for (const at of changed.slice(changed.length >> 1)) bytes[at] = 0;
  return bytes;
}

function change(scope: object, from: Planned, to: Planned): void {
  if (to.kind === 'deque') return;
  const onlyIn = (one: Planned, other: Planned): unknown[] => {
    const texts = new Set(other.items.map((item) => JSON.stringify(item)));
    return one.items.filter((item) => !texts.has(JSON.stringify(item)));
  };
  for (const item of onlyIn(from, to))
    handleOf(scope, to).delete(...[item].flat().slice(0, to.kind === 'table' ? 2 : 1));
  fill(scope, { ...to, items: onlyIn(to, from) });
}

/** Every kind of index, and deadlines: one that has passed, one far off, and none. */
export function writeAttached(path: string): Buffer {
  const db = open(path, { pageBytes: 512 });
  const users = db.tree<number, (typeof USERS)[number]>('users', {
    ttlMs: Infinity,
    indexes: {
      email: { on: 'email', unique: true },
      place: { on: ['home.country', 'home.city'] },
      tags: { on: 'tags', multi: true },
      size: { key: ({ email }): number => email.length, version: 3 },
    },
  });
  USERS.forEach((user, id) => users.set(id, user, { expiresAt: DEADLINES[id] }));
  db.hashMap('sessions', { hashSeed: 7, ttlMs: 1000, indexes: { user: { on: 'user' } } }).set(
    's',
    { user: 1 },
    { expiresAt: DEADLINES[1] },
  );
  db.close();
  return readFileSync(path);
}

function fill(scope: object, planned: Planned): void {
  const handle = handleOf(scope, planned);
  const { kind, items } = planned;
  for (const item of kind === 'deque' ? [...items].reverse() : items) {
    if (kind === 'deque') handle.pushFront(item);
    else if (kind.endsWith('Set')) handle.add(item);
    else handle[kind === 'table' ? 'add' : 'set'](...(item as unknown[]));
  }
}
