import { readFileSync } from 'node:fs';
import { open } from '@treering/db';
import { COMMITS, type Golden, handleOf, type Planned, RESTORED } from './contents';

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

function fill(scope: object, planned: Planned): void {
  const handle = handleOf(scope, planned);
  const { kind, items } = planned;
  for (const item of kind === 'deque' ? [...items].reverse() : items) {
    if (kind === 'deque') handle.pushFront(item);
    else if (kind.endsWith('Set')) handle.add(item);
    else handle[kind === 'table' ? 'add' : 'set'](...(item as unknown[]));
  }
}
