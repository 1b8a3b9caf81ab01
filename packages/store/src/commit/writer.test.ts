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

describe.each<[string, boolean, (other: Database) => void]>([
  ['a header', false, step],
  ['an entry', true, step],
  ['a checkpoint', true, (other) => stepPastCheckpoints(other, 1)],
])('after another writer has written %s', (_, log, act) => {
  /** Fails each read or measurement of the writer's next turn, which leaves the handle usable. */
  function afterEachFailedLook(goOn: (db: Database, file: LoggedFile, last: number) => void): void {
    const base = new LoggedFile();
    step(base.open({ ...MANY, log }), 10);
    let failures = 0;
    for (const kind of ['read', 'size'] as const) {
      for (let k = 1; ; k++) {
        const file = base.killed();
        const [db, other] = [openChecked(file, log), openChecked(file, log)];
        step(other);
        step(db);
        step(db);
        act(other);
        const last = stepOf(other);
        file.disk.failAt(k, kind);
        if (survives(() => db.write(() => {})) && file.disk.armedFaults > 0) break;
        // A look that fails within a write stops the handle.
        if (!survives(() => managerOf(db).requireWriter().requireHealthy())) continue;
        failures++;
        goOn(db, file, last);
      }
    }
    expect(failures).toBeGreaterThan(2);
  }

  it('a writer whose turn failed to start builds on that commit at the next', () => {
    afterEachFailedLook((db, _, last) => {
      step(db);
      expect(soundStepOf(db)).toBe(last + 1);
    });
  });

  it.each(['flush', 'close'] as const)('and its %s() still makes its commits durable', (end) => {
    afterEachFailedLook((db, file) => {
      db[end]();
      file.disk.powerCut('none');
      expect(soundStepOf(new LoggedFile({}, file.disk).open())).toBeGreaterThanOrEqual(13);
    });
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
  const base = new LoggedFile();
  step(base.open({ ...MANY, log }), 10);
  let failures = 0;
  for (const kind of ['read', 'size'] as const) {
    for (let k = 1; ; k++) {
      const file = base.killed();
      const db = openChecked(file, log);
      step(db, 3);
      file.disk.failAt(k, kind);
      if (survives(() => db.close()) && file.disk.armedFaults > 0) break;
      // A look that fails within a write stops the handle.
      if (managerOf(db).device.hasFailed) continue;
      failures++;
      file.disk.powerCut('none');
      expect(soundStepOf(new LoggedFile({}, file.disk).open())).toBe(13);
    }
  }
  expect(failures).toBeGreaterThan(2);
});
