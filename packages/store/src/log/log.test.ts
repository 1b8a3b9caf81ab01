import { SURVIVALS, testSeed } from '@treering/testkit';
import { SLOT_OFFSETS } from '../pages/geometry';
import { FRAME_HEAD_BYTES } from './entries';
import {
  failure,
  LoggedFile,
  loggedIn,
  managerOf,
  placeIn,
  SECRETS,
  soundStepOf,
  step,
  stepOf,
  stepPastCheckpoints,
  stepUntil,
} from './log.fixture';

const RELAXED = { durability: 'relaxed' } as const;

describe.each(SECRETS)('the end of a %s log', (_, secret) => {
  it('is damage, wherever a bit flips in an entry that a later one calls synced', () => {
    const file = new LoggedFile(secret);
    const db = file.start();
    step(db);
    const [offset, length] = file.entryOf(db);
    step(db);
    for (let at = offset; at < offset + length; at++) {
      const copy = file.killed();
      copy.disk.flipBit(at);
      expect(() => copy.open({ readOnly: at % 2 === 0 })).toThrow(failure('CORRUPT'));
    }
  });

  it('is damage if several synced entries have become zeros', () => {
    const file = new LoggedFile(secret);
    const db = file.start();
    const entries = [1, 2, 3, 4, 5, 6].map(() => file.entryOf(db));
    step(db);
    const copy = file.killed();
    for (const [offset, length] of entries) copy.overwrite(offset, new Uint8Array(length));
    const before = copy.disk.toBytes();
    expect(() => copy.open()).toThrow(failure('CORRUPT'));
    expect(copy.disk.toBytes()).toEqual(before);
  });

  it('is damage in any closed segment', () => {
    const file = new LoggedFile(secret);
    const db = file.start();
    stepPastCheckpoints(db, 2);
    step(db);
    for (const [index, { length }] of loggedIn(db).segments.slice(0, -1).entries()) {
      for (const position of [0, length >> 1, length - 1]) {
        const copy = file.killed();
        copy.disk.flipBit(placeIn(db, index, position));
        expect(() => copy.open()).toThrow(failure('CORRUPT'));
      }
    }
  });

  it('is a torn tail among entries that were never synced, and is reported', () => {
    const file = new LoggedFile(secret);
    const db = file.start(RELAXED);
    step(db);
    const [kept, revision] = [stepOf(db), db.revision];
    const [offset] = file.entryOf(db);
    step(db, 2);
    const recovered = file
      .killed()
      .overwrite(offset + 9, Uint8Array.of(0xff, 0xff))
      .open();
    expect(recovered.recovery).toMatchObject({ revision, lostRevision: revision + 3 });
    expect(soundStepOf(recovered)).toBe(kept);
  });

  it('never goes on into the entries behind a torn one, even if a new one just fills its place', () => {
    const file = new LoggedFile(secret);
    const db = file.start(RELAXED);
    const [offset, length] = file.entryOf(db);
    const kept = stepOf(db);
    step(db, 3);
    const behind = file.disk.toBytes().slice(offset + length, offset + 4 * length);

    const second = file.killed().overwrite(offset, new Uint8Array(length));
    const writer = second.open(RELAXED);
    expect(
      second.disk
        .toBytes()
        .slice(offset, offset + 4 * length)
        .some(Boolean),
    ).toBe(false);
    // The very same commit again, and then the erasing is undone too.
    expect(second.entryOf(writer)).toEqual([offset, length]);
    expect(
      soundStepOf(
        second
          .killed()
          .overwrite(offset + length, behind)
          .open(),
      ),
    ).toBe(kept);
  });

  it('never goes on into the entries of a segment that had the same pages', () => {
    const file = new LoggedFile(secret);
    const db = file.start();
    stepPastCheckpoints(db, 1);
    const image = file.disk.toBytes();
    const old = image.slice(placeIn(db, 0, 0), placeIn(db, 0, 0) + 512);
    const recovered = file
      .killed()
      .overwrite(placeIn(db, -1, 0), old)
      .open();
    expect(recovered.recovery?.lostRevision).toBeUndefined();
    expect(soundStepOf(recovered)).toBe(stepOf(db));
  });

  it('holds every commit in a copy of the one file, which a reader replays without writing', () => {
    const file = new LoggedFile(secret);
    const db = file.start(RELAXED);
    for (let round = 0; round < 12; round++) {
      step(db, 29);
      const copy = file.killed();
      expect(soundStepOf(copy.open({ readOnly: true }))).toBe(stepOf(db));
      expect(copy.writes).toEqual([]);
    }
    expect(loggedIn(db).segments[0].cut.lap).toBeGreaterThan(0);
  });
});

describe('a durable commit in the log', () => {
  it('is one write and one sync', () => {
    const file = new LoggedFile();
    const db = file.start();
    step(db);
    const { write, sync } = file.disk.counts;
    step(db, 5);
    expect(file.disk.counts).toMatchObject({ write: write + 5, sync: sync + 5 });
  });

  it('survives a power cut, though the header that names its log was a relaxed commit', () => {
    const file = new LoggedFile();
    const relaxed = file.open({ ...RELAXED, writers: 'many' });
    stepUntil(relaxed, () => loggedIn(relaxed) !== undefined);
    managerOf(relaxed).requireWriter().begin();
    managerOf(relaxed).requireWriter().rollback();
    file.writes = [];
    const unsynced = file.disk.unsyncedChanges;
    const durable = file.killed();
    step(relaxed);
    // The header was synced before its first entry, so no cut can leave the one without the other.
    expect(unsynced).toBeGreaterThan(2);
    expect(file.disk.unsyncedChanges).toBe(2);

    const db = durable.open();
    step(db);
    const last = stepOf(db);
    durable.disk.powerCut('none');
    expect(soundStepOf(durable.killed().open())).toBe(last);
  });

  it('survives the loss of either header, from the first entry of a segment on', () => {
    const file = new LoggedFile();
    const db = file.start();
    for (let round = 0; round < 3; round++) {
      step(db);
      for (const offset of SLOT_OFFSETS) {
        const copy = file.killed();
        copy.disk.flipBit(offset + 30);
        expect(stepOf(copy.open())).toBe(stepOf(db));
      }
      stepPastCheckpoints(db, 1);
    }
  });

  it('survives a power cut at each call of a checkpoint that merges a slice and drops a segment', () => {
    const file = new LoggedFile();
    const db = file.start();
    let before = file.killed();
    const { salt } = loggedIn(db).segments[0];
    while (loggedIn(db).segments[0].salt === salt) {
      before = file.killed();
      step(db);
    }
    const last = stepOf(db);
    const found = new Set<number>();
    for (let call = 1, isDone = false; !isDone; call++) {
      for (const survival of SURVIVALS) {
        const copy = before.killed(testSeed + call);
        const writer = copy.open();
        copy.disk.crashAt(call);
        try {
          step(writer);
          isDone = true;
        } catch (error) {
          expect(error).toEqual(failure('IO'));
        }
        copy.disk.powerCut(survival);
        const seen = soundStepOf(copy.killed().open());
        expect(isDone ? [last] : [last - 1, last]).toContain(seen);
        found.add(seen);
      }
    }
    expect(found.size).toBe(2);
  });
});

describe('the pages of a log', () => {
  it('are not reused while a header that names them may still be the one on disk', () => {
    const file = new LoggedFile();
    const db = file.start(RELAXED);
    stepPastCheckpoints(db, 6);
    db.flush();
    const synced = stepOf(db);
    // Each of these is a commit with a header, and the first drops the log.
    for (let round = 0; round < 6; round++) db.tree('large').set(round, 'x'.repeat(9000));
    expect(loggedIn(db)).toBeUndefined();
    const image = file.disk.toBytes();
    file.disk.powerCut('none');
    const worst = file.killed().overwrite(8192, image.subarray(8192));
    expect(soundStepOf(worst.open())).toBe(synced);
  });

  it('are merged at a close in slices, which need little room and survive a power cut anywhere', () => {
    const file = new LoggedFile();
    const db = file.open(RELAXED);
    const tree = db.tree<number, string>('rows');
    db.write((tx) => {
      for (let key = 0; key < 1500; key++) tree.in(tx).set(key, 'old'.repeat(33));
    });
    for (let n = 0; n < 600; n++) tree.set((n * 7) % 1500, 'new'.repeat(n % 2 ? 33 : 1));
    db.flush();
    const [rows, revision, sizeBytes] = [String([...tree]), db.revision, file.disk.sizeBytes];
    const [before, reader] = [file.killed(), file.open({ readOnly: true })];
    const { calls, sync } = file.disk.counts;
    db.close();
    expect(file.disk.counts.sync - sync).toBeGreaterThan(6);
    expect(file.disk.sizeBytes).toBeLessThan(1.2 * sizeBytes);
    const expectSame = (each) =>
      expect([
        String([...each.tree('rows')]) === rows,
        each.revision,
        each.check().problems,
      ]).toEqual([true, revision, []]);
    const callCount = file.disk.counts.calls - calls;
    expectSame(reader);
    for (let call = 1; call < callCount; call += Math.ceil(callCount / 25)) {
      const copy = before.killed(testSeed + call);
      const closing = copy.open();
      copy.disk.crashAt(call);
      expect(() => closing.close()).toThrow(failure('IO'));
      copy.disk.powerCut();
      const next = copy.killed();
      const recovered = next.open();
      expectSame(recovered);
      recovered.tree('rows').set(0, 'later');
      expect(next.killed().open().tree('rows').get(0)).toBe('later');
    }
  });

  it('go at a clean close, and stay few however long a small database runs', () => {
    const file = new LoggedFile();
    const db = file.start(RELAXED);
    step(db, 1500);
    const sizeBytes = file.disk.sizeBytes;
    step(db, 1500);
    expect(file.disk.sizeBytes).toBeLessThan(1.25 * sizeBytes);
    db.close();
    const reopened = file.open();
    expect([reopened.recovery, loggedIn(reopened)]).toEqual([undefined, undefined]);
    expect(soundStepOf(reopened)).toBeGreaterThan(3000);
  });
});

describe.each([
  ['takes over', {}],
  ['takes its turn', { writers: 'many' } as const],
])('a writer that %s after a failed sync', (_, options) => {
  it('makes the entries that it builds on durable', () => {
    for (let seed = 0; seed < 24; seed++) {
      const file = new LoggedFile(options).killed(testSeed + seed);
      const first = file.start(RELAXED);
      const waiting = 'writers' in options ? file.open(RELAXED) : undefined;
      if (waiting) step(waiting);
      step(first, 12);
      file.disk.failAt(1, 'sync');
      expect(() => first.flush()).toThrow(failure('IO'));
      first.close();
      let second = waiting ?? file.open(RELAXED);
      try {
        step(second);
        second.flush();
      } catch (error) {
        // The system reports the failure once to every handle that was open.
        expect([waiting, error]).toEqual([second, failure('IO')]);
        second.close();
        step((second = file.open()));
      }
      const last = stepOf(second);
      file.disk.powerCut('none');
      expect(soundStepOf(file.killed().open())).toBe(last);
    }
  });
});

it.each([1, 60, 300])(
  'a writer that recovered the file at opening sees the %i commits of another',
  (count) => {
    const before = new LoggedFile({ writers: 'many' });
    const last = stepOf(before.start());
    for (const own of [0, 1]) {
      const file = before.killed();
      const [first, second] = [file.open(), file.open()];
      step(second, count);
      step(first, own);
      first.close();
      expect(soundStepOf(file.killed().open())).toBe(last + count + own);
    }
  },
);

it('a collection whose logged edits cannot be merged, as its tree is damaged, can be dropped', () => {
  const file = new LoggedFile();
  const db = file.start();
  db.tree('healthy').set(1, 1);
  stepUntil(db, () => loggedIn(db)?.overlays.size === 1);
  file.disk.flipBit(managerOf(db).latestCatalog().find('t')!.header.root!.address.offset + 60);
  db.clearCache();
  expect(() => db.tag('merges')).toThrow(failure('CORRUPT'));
  expect(db.drop('t')).toBe(true);
  db.close();
  expect([...file.open().tree('healthy')]).toEqual([[1, 1]]);
});

describe('an entry', () => {
  it('is sealed with a nonce of its own, even where copies of a file make the same commits', () => {
    const file = new LoggedFile(SECRETS[1][1]);
    const { overheadBytes } = managerOf(file.start()).nodes.records.cipher!;
    const nonces = [file.killed(), file.killed()].flatMap((copy) => {
      const db = copy.open();
      step(db);
      return [1, 2, 3, 4].map(() => {
        const [offset, length] = copy.entryOf(db);
        const entry = Buffer.from(copy.disk.toBytes().subarray(offset, offset + length));
        expect(entry.includes('step')).toBe(false);
        return entry.toString('hex', FRAME_HEAD_BYTES, FRAME_HEAD_BYTES + overheadBytes);
      });
    });
    expect(new Set(nonces).size).toBe(8);
  });

  it('is not made if the names of its collections make it far longer than its keys and values', () => {
    const file = new LoggedFile();
    const db = file.open();
    const trees = ['a', 'b'].map((letter) => db.tree(letter.repeat(250)));
    stepUntil(db, () => loggedIn(db) !== undefined);
    db.write((tx) => {
      for (let key = 0; key < 60; key++) trees[key % 2].in(tx).set(key, 0);
    });
    expect(loggedIn(db)).toBeUndefined();
    expect(file.killed().open().tree('a'.repeat(250)).size).toBe(30);
  });

  it('carries the object shape that it is the first to use', () => {
    const file = new LoggedFile();
    const db = file.open();
    const tree = db.tree('t');
    for (let n = 0; n < 400; n++) {
      tree.set(n % 50, { [`field${n >> 3}`]: n });
      if (n % 8 === 0) expect([...file.killed().open().tree('t')]).toEqual([...tree]);
    }
    expect(loggedIn(db).segments[0].cut.lap).toBeGreaterThan(0);
  });

  it.each([
    ['small edits', 'secret'],
    ['an edit that the log cannot hold', 'secret'.repeat(900)],
  ])('has nothing of a savepoint that was rolled back, with %s', (_, value) => {
    const file = new LoggedFile();
    const db = file.start();
    step(db, 3);
    const [last, { header }] = [stepOf(db), loggedIn(db)];
    db.write((tx) => {
      const tree = tx.tree('t');
      tree.set(1000, 'before');
      const undone = () => {
        tree.set(1001, { secretField: value });
        tree.delete(-1);
        tree.set(1000, 'secret');
        throw new Error('undo');
      };
      expect(() => tx.savepoint(undone)).toThrow('undo');
      tree.set(1002, { after: 1 });
    });
    expect(loggedIn(db)?.header).toBe(value.length < 100 ? header : undefined);
    const [offset, length] = file.writes.at(-1)!;
    expect(Buffer.from(file.disk.toBytes().slice(offset, offset + length)).includes('secret')).toBe(
      false,
    );
    for (const each of [db, file.killed().open()]) {
      const tree = each.tree('t');
      expect([1000, 1001, 1002].map((key) => tree.get(key))).toEqual([
        'before',
        undefined,
        { after: 1 },
      ]);
      [1000, 1002].forEach((key) => tree.delete(key));
      expect(soundStepOf(each)).toBe(last);
    }
  });
});

describe('no log starts', () => {
  it.each([{ log: false }, { keepRevisions: 2 }])('with %j', (options) => {
    const db = new LoggedFile(options).open();
    step(db, 40);
    expect(loggedIn(db)).toBeUndefined();
  });

  it('beside a handle that cannot read one', () => {
    const file = new LoggedFile();
    const db = file.open();
    const { peers } = managerOf(db);
    const old = { pins: [], holdsAll: false, processId: 1, threadId: 0, knowsLog: false };
    const scan = jest.spyOn(peers, 'scan').mockReturnValue([old]);
    step(db, 40);
    expect(loggedIn(db)).toBeUndefined();
    scan.mockRestore();
    step(db, 8);
    expect(loggedIn(db)).toBeDefined();
  });
});
