import { type Database, openOn, type OpenOptions } from '@treering/db';
import {
  failure,
  LoggedFile,
  managerOf,
  soundStepOf,
  step,
  stepOf,
  stepPastCheckpoints,
} from '../log/log.fixture';
import { survives } from './stamps.fixture';

const MANY: OpenOptions = { writers: 'many', durability: 'relaxed', pageBytes: 512 };

/** With a status, the writer checks its file as it does a real one. */
function openChecked(
  { disk, hub }: LoggedFile,
  log: boolean,
  durability = MANY.durability,
): Database {
  const device = disk.open();
  device.status = () => ({
    uid: 0,
    gid: 0,
    mode: 0,
    dev: 1,
    ino: 1,
    nlink: 1,
    size: device.size(),
  });
  return openOn({ device, peers: hub.connect() }, { ...MANY, log, durability });
}

/** Fails each read or measurement of `call` in turn, on a file of ten steps. */
function* failedLooks(
  log: boolean,
  prepare: (file: LoggedFile) => Database,
  call: (db: Database) => void,
): Generator<[Database, LoggedFile]> {
  const base = new LoggedFile();
  step(base.open({ ...MANY, log }), 10);
  let failures = 0;
  for (const kind of ['read', 'size'] as const) {
    for (let k = 1; ; k++) {
      const file = base.killed();
      const db = prepare(file);
      file.disk.failAt(k, kind);
      if (survives(() => call(db)) && file.disk.armedFaults > 0) break;
      // A look that fails within a write stops the handle.
      if (managerOf(db).device.hasFailed) continue;
      failures++;
      yield [db, file];
    }
  }
  expect(failures).toBeGreaterThan(2);
}

describe.each<[string, boolean, (other: Database) => void]>([
  ['a header', false, step],
  ['an entry', true, step],
  ['a checkpoint', true, (other) => stepPastCheckpoints(other, 1)],
])('after another writer has written %s', (_, log, act) => {
  let last: number;
  function prepare(file: LoggedFile): Database {
    const [db, other] = [openChecked(file, log), openChecked(file, log)];
    step(other);
    step(db, 2);
    act(other);
    last = stepOf(other);
    return db;
  }
  const failedTurns = () => failedLooks(log, prepare, (db) => db.write(() => {}));

  it('a writer whose turn failed to start builds on that commit at the next', () => {
    for (const [db] of failedTurns()) {
      step(db);
      expect(soundStepOf(db)).toBe(last + 1);
    }
  });

  it.each(['flush', 'close'] as const)('and its %s() still makes its commits durable', (end) => {
    for (const [db, file] of failedTurns()) {
      db[end]();
      file.disk.powerCut('none');
      expect(soundStepOf(new LoggedFile({}, file.disk).open())).toBeGreaterThanOrEqual(13);
    }
  });
});

it.each([false, true])(
  'a failed look after a background sync stops the handle, log: %s',
  async (log) => {
    const file = new LoggedFile();
    const db = openChecked(file, log, 'full');
    step(db, 10);
    file.disk.onCall = (call) => call === 'sync' && file.disk.failAt(1, 'size');
    const queued = db.writeAsync((tx) => void tx.tree('t').set(-2, 'queued'));
    await expect(queued).rejects.toEqual(failure('IO'));
    file.disk.onCall = undefined;
    expect(() => step(db)).toThrow(failure('IO'));
  },
);

it.each([false, true])('close() syncs whichever of its own looks fails, log: %s', (log) => {
  const prepare = (file: LoggedFile) => {
    const db = openChecked(file, log);
    step(db, 3);
    return db;
  };
  for (const [, file] of failedLooks(log, prepare, (db) => db.close())) {
    file.disk.powerCut('none');
    expect(soundStepOf(new LoggedFile({}, file.disk).open())).toBe(13);
  }
});
