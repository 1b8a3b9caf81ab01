import { open } from '@treering/db';
import {
  LoggedFile,
  loggedIn,
  SECRETS,
  soundStepOf,
  step,
  stepOf,
  stepPastCheckpoints,
} from './log.fixture';

const READ_ONLY = { readOnly: true };

describe.each(SECRETS)('a reader of a %s log', (_, secret) => {
  it.each([0, 1, 2, 3, 12])('catches up after sleeping through %i checkpoints', (count) => {
    const file = new LoggedFile(secret);
    const [db, reader] = [file.start(), file.open(READ_ONLY)];
    for (let round = 0; round < 4; round++) {
      stepPastCheckpoints(db, count);
      step(db, round);
      expect([soundStepOf(reader), reader.revision]).toEqual([stepOf(db), db.revision]);
    }
  });

  it('does not see an entry in mid-write, and does once it is whole', () => {
    const file = new LoggedFile(secret);
    const db = file.start();
    step(db);
    const before = file.killed();
    const [offset, length] = file.entryOf(db);
    const entry = file.disk.toBytes().slice(offset, offset + length);
    for (const [from, to] of [
      [0, 3],
      [0, 30],
      [0, length - 1],
      [9, length],
      [40, length],
    ]) {
      const copy = before.killed();
      const reader = copy.open(READ_ONLY);
      copy.overwrite(offset + from, entry.subarray(from, to));
      const isWhole = entry.every((byte, at) => byte === 0 || (at >= from && at < to));
      expect(stepOf(reader)).toBe(stepOf(db) - Number(!isWhole));
      copy.overwrite(offset, entry);
      expect(stepOf(reader)).toBe(stepOf(db));
    }
  });

  it('keeps its snapshot, and lets others join it, while the log is replaced and ended', () => {
    const file = new LoggedFile(secret);
    const [db, reader] = [file.start(), file.open(READ_ONLY)];
    stepPastCheckpoints(db, 6);
    step(db, 5);
    const [held, snapshot] = [stepOf(db), reader.snapshot()];
    stepPastCheckpoints(db, 15);
    db.tag('ends the log');
    step(db, 60);
    reader.clearCache();
    const joined = file.open(READ_ONLY).snapshot(snapshot.revision);
    expect([stepOf(snapshot), stepOf(joined)]).toEqual([held, held]);

    db.restore(snapshot.revision);
    [snapshot, joined].forEach((each) => each.close());
    expect(soundStepOf(db)).toBe(held);
  });
});

it.each([true, false])(
  'a reader that may pin (%s) is never behind, wherever the writer overtakes it',
  (canPublish) => {
    for (let read = 1; read <= 6; read++) {
      const file = new LoggedFile();
      const [db, reader] = [
        file.start({ durability: 'relaxed' }),
        file.open(READ_ONLY, canPublish),
      ];
      const tree = reader.tree<number, string>('t');
      for (const checkpoints of [1, 2, 9, 14]) {
        stepPastCheckpoints(db, checkpoints % 2);
        step(db, 3);
        const committed = stepOf(db);
        let reads = 0;
        file.disk.onCall = (call) => {
          if (call !== 'read' || ++reads !== read) return;
          stepPastCheckpoints(db, checkpoints);
        };
        expect(Number(tree.get(-1))).toBeGreaterThanOrEqual(committed);
        file.disk.onCall = undefined;
        expect(stepOf(reader)).toBe(stepOf(db));
      }
    }
  },
);

it('a reader sees an entry whole that it had met cut off in a run of zeros', () => {
  const file = new LoggedFile({ pageBytes: 4096 });
  const db = file.start();
  step(db);
  const copy = file.killed();
  db.tree('t').set(1000, new Uint8Array(400));
  const [offset, length] = file.writes.at(-1)!;
  const entry = file.disk.toBytes().slice(offset, offset + length);
  const tree = copy.overwrite(offset, entry.subarray(0, 100)).open(READ_ONLY).tree('t');
  expect(tree.has(1000)).toBe(false);
  copy.overwrite(offset, entry);
  expect(tree.has(1000)).toBe(true);
});

it('a reader forgets an entry that a later writer has erased', () => {
  const file = new LoggedFile();
  const [db, reader] = [file.start({ durability: 'relaxed' }), file.open(READ_ONLY)];
  const kept = stepOf(db);
  const [offset, length] = file.entryOf(db);
  expect(stepOf(reader)).toBe(kept + 1);
  file.overwrite(offset, new Uint8Array(length));
  expect(stepOf(reader)).toBe(kept);
});

it.each([false, true])(
  'all that a handle shows has the logged commits, with readOnly: %s',
  (readOnly) => {
    const file = new LoggedFile();
    const db = file.start();
    const handle = readOnly ? file.open(READ_ONLY) : db;
    stepPastCheckpoints(db, 5);
    const before = handle.snapshot();
    const entries = new Map(db.tree<number, string>('t'));
    stepPastCheckpoints(db, 2);
    step(db, 4);
    expect(loggedIn(handle).overlays.size).toBe(1);

    const tree = handle.tree<number, string>('t');
    const now = handle.snapshot();
    for (const { key, after } of tree.diff(before, now)) {
      expect(after).not.toBe(entries.get(key));
      if (after === undefined) entries.delete(key);
      else entries.set(key, after);
    }
    [before, now].forEach((each) => each.close());
    expect(entries).toEqual(new Map(tree));
    expect(handle.stats()).toMatchObject({
      revision: db.revision,
      collections: [{ entries: entries.size }],
    });
    expect(handle.collections()).toMatchObject([{ size: entries.size, revision: db.revision }]);
    const copy = open(handle.toBytes());
    expect([copy.recovery, copy.revision, soundStepOf(copy)]).toEqual([
      undefined,
      db.revision,
      stepOf(db),
    ]);
  },
);

it('a tag names the logged revision, and makes none', () => {
  const db = new LoggedFile().start();
  step(db, 9);
  const [last, revision] = [stepOf(db), db.revision];
  expect([db.tag('here'), db.revision]).toEqual([revision, revision]);
  step(db, 300);
  const tagged = db.snapshot('here');
  expect([tagged.revision, stepOf(tagged)]).toEqual([revision, last]);
  tagged.close();
  expect(soundStepOf(db)).toBe(last + 300);
});

it('readers() gives each snapshot in one log its own revision', () => {
  const file = new LoggedFile();
  const [db, reader] = [file.start(), file.open(READ_ONLY)];
  const snapshots = [db, reader, db, reader].map((each) => (step(db), each.snapshot()));
  step(db);
  expect(db.readers().map(({ revision }) => revision)).toEqual(
    snapshots.map(({ revision }) => revision),
  );
  snapshots.forEach((each) => each.close());
});
