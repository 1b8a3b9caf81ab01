// Leases and lingering pins on real files, and the places where a writer waits on a simulated one.
import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { defaultHost } from '@treering/store';
import { bundleProgram, ManualClock, tempPath } from '@treering/testkit';
import { failure, fill, managerOf, SharedFile, until } from '../history/history.fixture';
import { open, openOn } from '../index';
import { Remote, REMOTE_PROGRAM } from './remote.fixture';

describe('a thread that spins on a key', () => {
  async function spin(job) {
    const program = bundleProgram(join(__dirname, 'spinning-program.fixture.ts'));
    const cells = new Int32Array(new SharedArrayBuffer(16));
    const path = tempPath();
    const db = open(path);
    db.tree('t').set('count', 0);
    db.close();
    const roles = ['reader', 'writer', ...(job.writers === 'many' ? ['writer'] : [])];
    const run = (role) =>
      new Promise((resolve, reject) => {
        const clock = JSON.stringify(job[`${role}Clock`] ?? '');
        const source = `(${fake})(${clock}); import(${JSON.stringify(program)})`;
        const workerData = { ...job, role, path, cells };
        const worker = new Worker(source, { eval: true, workerData, execArgv: job.execArgv });
        let result;
        worker.on('message', (message) => (result = message));
        worker.on('error', (error) => (Atomics.store(cells, 1, 1), reject(error)));
        worker.on('exit', () => resolve(result));
      });
    return (await Promise.all(roles.map(run)))[0];
  }

  /** Runs before the library loads. */
  const fake = `(clock) => {
    const uptime = process.uptime;
    const freeze = () => {
      performance.now = Date.now = () => 1e6;
      process.hrtime = Object.assign(() => [1, 0], { bigint: () => 1n });
    };
    if (clock) freeze();
    if (clock === 'frozen') process.uptime = () => 1;
    if (clock === 'slow') process.uptime = () => uptime() / 1000;
    if (clock === 'fast') process.uptime = () => uptime() * 1000;
  }`;

  test.each([
    ['with the log', {}],
    ['without the log', { log: false }],
    ['with durable and queued commits', { durability: 'full', isQueued: true }],
    ['in snapshots', { isInSnapshot: true }],
    ["beside writers: 'many'", { writers: 'many' }],
    ['without the addon', { execArgv: ['--no-addons'] }],
    ['under fake timers', { readerClock: 'timers', writerClock: 'timers' }],
    ["if the writer's clock is frozen", { writerClock: 'frozen' }],
    ["if the writer's clock races", { writerClock: 'fast' }],
    ['if the clock is frozen after loading', { freezesLater: true }],
  ])('leases, and never reads a stale value %s', async (_, job) => {
    expect(await spin(job)).toEqual({ stale: 0, hasLeased: true });
  });

  test.each(['frozen', 'slow'])('takes no lease if its own clock is %s', async (readerClock) => {
    const job = { readerClock, mayNotLease: true };
    expect(await spin(job)).toEqual({ stale: 0, hasLeased: false });
  });

  test('does read a stale value if the writer does not wait', async () => {
    expect((await spin({ skipsWaits: true })).stale).toBeGreaterThan(0);
  });
});

describe('a writer lets a lease pass', () => {
  /** Readers have always just posted, and the clock moves only while someone watches it. */
  function setUp(hasNotices = true) {
    const file = new SharedFile();
    const events = [];
    let [timeMs, notice] = [0, 0];
    const board = {
      now: () => (timeMs += 0.001),
      readNotice: () => String(hasNotices && notice++),
      isAlone: () => !hasNotices,
      postNotice: () => false,
    };
    const openWriter = (options) => {
      const peers = Object.assign(file.hub.connect(), { board });
      peers.before = (call) => call === 'unlockWriter' && events.push(sinceWriteMs());
      return file.open(options, peers);
    };
    let writtenMs = 0;
    file.disk.onCall = (call) => void (call === 'write' && (writtenMs = timeMs));
    const sinceWriteMs = () => timeMs - writtenMs >= 0.075;
    const openReader = () =>
      file.open({ readOnly: true }, Object.assign(file.hub.connect(), { board }));
    return { file, openWriter, openReader, events, hasWaited: sinceWriteMs };
  }

  test.each(['full', 'relaxed'])('after every kind of %s commit', async (durability) => {
    const { openWriter, hasWaited } = setUp();
    const db = openWriter({ durability });
    fill(db, 1, 0);
    for (let count = 0; count < 200; count++) {
      if (count % 2) db.tree('t').set(count, 'x'.repeat(100));
      else await db.writeAsync((tx) => void tx.tree('t').set(count, 0));
      expect(hasWaited()).toBe(true);
    }
    expect(managerOf(db).latest().logged).toBeDefined();
    db.tag('last');
    expect(hasWaited()).toBe(true);
  });

  test('before it gives up the lock, even if it only read what a dead writer left', () => {
    const { openWriter, events } = setUp();
    const [first, second] = [0, 1].map(() => openWriter({ writers: 'many' }));
    for (let count = 0; count < 12; count++) fill(count % 2 ? first : second, 1, count);
    events.length = 0;
    first.tree('t').set(0, 'last');
    second.write(() => {});
    expect(events).toEqual([true, true]);
  });

  /** Leaves a queued commit visible, with its sync in flight. */
  async function whileSyncing(file, db, work) {
    file.disk.holdSyncs = true;
    const written = db.writeAsync((tx) => void tx.tree('t').set(0, 'new'));
    await until(() => db.tree('t').get(0) === 'new');
    const result = await work();
    file.disk.releaseSyncs();
    await written;
    return result;
  }

  test.each([
    ['a transaction that changes nothing', (db) => db.tree('t').putIfAbsent(0, 'other')],
    ['a flush', (db) => db.flush()],
  ])('before %s vouches for a commit that is still syncing', async (_, call) => {
    const { file, openWriter, hasWaited } = setUp();
    const db = openWriter({});
    fill(db, 1, 'old');
    expect(await whileSyncing(file, db, () => (call(db), hasWaited()))).toBe(true);
  });

  test.each(['its own', 'another'])('before a watcher on %s handle is told', async (which) => {
    const { file, openWriter, openReader, hasWaited } = setUp();
    const db = openWriter({});
    fill(db, 1, 'old');
    let watcher;
    const told = new Promise((resolve) => {
      watcher = (which === 'another' ? openReader() : db).watch(() => resolve(hasWaited()));
    });
    const result = await whileSyncing(file, db, () => told);
    watcher.close();
    expect(result).toBe(true);
  });

  test('with no notice, only at a takeover and when it takes the clean mark away', () => {
    const { file, openWriter, hasWaited } = setUp(false);
    const db = openWriter({});
    expect([0, 1, 2].map((value) => (fill(db, 1, value), hasWaited()))).toEqual([
      true,
      false,
      false,
    ]);
    file.hub.killAll();
    openWriter({});
    expect(hasWaited()).toBe(true);
  });
});

describe('on a real file', () => {
  const opened = [];
  afterEach(async () => {
    await Remote.killAll();
    for (const db of opened.splice(0)) db.close();
  });

  function setUp() {
    const [path, clock] = [tempPath(), new ManualClock()];
    const openAt = (options) => {
      const file = defaultHost.openFile(path, { create: true, readOnly: false, ...options });
      opened.push(openOn(file, options, clock.host));
      return opened.at(-1);
    };
    const writer = openAt({ durability: 'relaxed' });
    fill(writer, 300, 'old');
    const reader = openAt({ readOnly: true, create: false, cacheBytes: 0 });
    const published = (db = writer) =>
      managerOf(db)
        .peers.scan()
        .flatMap(({ pins }) => pins.map(({ mark }) => mark === 'lingering'));
    return { path, clock, writer, reader, published };
  }
  const hurry = (db) => Array.from({ length: 20 }, () => db.snapshot().close());

  test('a reader knows who else is there', async () => {
    const { path, writer, reader } = setUp();
    const { board } = managerOf(reader).peers;
    expect([board.postNotice(), board.company(true)]).toEqual([true, 'writers']);
    writer.close();
    await until(() => board.postNotice() && board.company(true) === 'readers');
    // As version 0.1.0 arrives: a marker without a sign, and a new token.
    fs.writeFileSync(`${path}-pins/1-0123456789abcdef.pins`, '');
    fs.writeFileSync(`${path}-pins/token`, 'a different token', { flag: 'r+' });
    expect([board.company(true), board.postNotice()]).toEqual(['strangers', false]);
  });

  test('it also sees one arrive whose token is a new file, and knows how soon that could commit', () => {
    const { path, reader } = setUp();
    const { board } = managerOf(reader).peers;
    board.postNotice();
    expect(board.strangerMs).toBeGreaterThan(0);
    expect(board.strangerMs).toBeLessThan(Infinity);
    fs.rmSync(`${path}-pins/token`);
    fs.writeFileSync(`${path}-pins/1-0123456789abcdef.pins`, '');
    fs.writeFileSync(`${path}-pins/token`, 'a different token');
    expect(board.company(true)).toBe('strangers');
  });

  /** Without a notice to read, a writer waits after every commit. */
  function useOfNotices(path) {
    opened.push(open(path, { writers: 'many' }));
    const { board } = managerOf(opened.at(-1)).peers;
    return { posts: board.postNotice(), reads: board.readNotice() !== undefined };
  }

  test('a handle on a file with several names neither posts notices nor relies on them', () => {
    const path = tempPath();
    expect(useOfNotices(path)).toEqual({ posts: true, reads: true });
    fs.linkSync(path, join(dirname(path), 'link.db'));
    expect(useOfNotices(path)).toEqual({ posts: false, reads: false });
  });

  (process.platform === 'linux' ? test : test.skip)('nor does one on a mounted file', () => {
    const { readFileSync } = fs;
    const spy = jest.spyOn(fs, 'readFileSync').mockImplementation((name, ...rest) => {
      const descriptor = /^\/proc\/self\/fdinfo\/(\d+)$/.exec(String(name))?.[1];
      const text = readFileSync(name, ...rest);
      const isMounted = descriptor && fs.fstatSync(Number(descriptor)).isFile();
      return isMounted ? text.replace(/mnt_id:\s*/, '$&9') : text;
    });
    try {
      expect(useOfNotices(tempPath())).toEqual({ posts: false, reads: false });
    } finally {
      spy.mockRestore();
    }
  });

  test.each(['reader', 'writer'])("a %s's brief pins share one, until its timer", async (role) => {
    const world = setUp();
    const [db, other] = [world[role], role === 'reader' ? world.writer : world.reader];
    db.snapshot().close();
    expect(world.published(other)).toEqual([]);
    hurry(db);
    const publish = jest.spyOn(managerOf(db).peers, 'publish');
    hurry(db);
    expect([publish.mock.calls.length, world.published(other)]).toEqual([0, [true]]);
    await world.clock.fireTimers();
    expect([world.published(other), world.clock.timers.size]).toEqual([[], 0]);
  });

  test('a snapshot that outlasts the lingering loses the mark and keeps its pages', async () => {
    const { clock, writer, reader, published } = setUp();
    hurry(reader);
    const snapshot = reader.snapshot();
    await clock.fireTimers();
    expect(published()).toEqual([false]);
    for (let round = 0; round < 4; round++) {
      fill(writer, 3000, round);
      writer.flush();
    }
    expect(new Set(snapshot.tree('t').values())).toEqual(new Set(['old']));
    snapshot.close();
    expect(published()).toEqual([]);
  });

  test('a long list of pins takes in the mark and its end', async () => {
    const { clock, writer, reader, published } = setUp();
    const open = Array.from({ length: 40 }, (_, at) => (fill(writer, 1, at), reader.snapshot()));
    fill(writer, 1, 'last');
    hurry(reader);
    open.push(reader.snapshot());
    expect(published().sort()).toEqual([...Array(40).fill(false), true]);
    await clock.fireTimers();
    expect(published()).toEqual(Array(41).fill(false));
    for (const snapshot of open) snapshot.close();
  });

  test('each logged revision takes one write, and can be joined while it is open', () => {
    const { writer, reader, published } = setUp();
    for (let count = 0; count < 12; count++) fill(writer, 1, count);
    hurry(reader);
    const publish = jest.spyOn(managerOf(reader).peers, 'publish');
    fill(writer, 1, 'closed');
    const closed = reader.read(({ revision }) => revision);
    fill(writer, 1, 'open');
    const snapshot = reader.snapshot();
    expect([publish.mock.calls.length, published()]).toEqual([2, [true]]);
    fill(writer, 1, 'later');
    const joined = writer.snapshot(snapshot.revision);
    expect(joined.tree('t').get(0)).toBe('open');
    expect(() => writer.snapshot(closed)).toThrow(failure('NOT_FOUND'));
    for (const each of [snapshot, joined]) each.close();
  });

  test('a handle does not join its own lingering pin, whose overlay is gone', () => {
    const { writer, reader } = setUp();
    for (let count = 0; count < 12; count++) fill(writer, 1, count);
    hurry(reader);
    const { revision } = reader;
    fill(writer, 1, 'later');
    expect(reader.tree('t').get(0)).toBe('later');
    expect(() => reader.snapshot(revision)).toThrow(failure('NOT_FOUND'));
  });

  test('in one thread, readers() is exact and no lingering pin holds pages', () => {
    const { writer, reader, published } = setUp();
    const snapshots = () => writer.readers().filter(({ kind }) => kind === 'snapshot').length;
    hurry(reader);
    expect(snapshots()).toBe(0);
    hurry(reader);
    const snapshot = reader.snapshot();
    expect(snapshots()).toBe(1);
    snapshot.close();
    hurry(reader);
    fill(writer, 3000, 'new');
    expect(published()).toEqual([]);
  });

  test.each(['iterator', 'snapshot'])('commits between %ss pile up no timers', async (kind) => {
    const { clock, writer } = setUp();
    const every = jest.spyOn(clock.host, 'every');
    hurry(writer);
    for (let round = 0; round < 5; round++) {
      if (kind === 'snapshot') writer.snapshot().close();
      else writer.tree('t').keys().return();
      writer.tag('latest');
    }
    expect(every).toHaveBeenCalledTimes(1);
    await clock.fireTimers();
    expect(clock.timers.size).toBe(0);
  });

  test('a thread that never yields still renews its pin', () => {
    const { clock, writer, reader } = setUp();
    hurry(reader);
    clock.timeMs += 20;
    hurry(reader);
    const [{ pins }] = managerOf(writer).peers.scan();
    expect(pins).toMatchObject([{ sinceMs: clock.timeMs }]);
  });

  describe('beside a process whose pin lingers', () => {
    /** Its timer is left to the test: `settle` ends the lingering. */
    async function setUpRemote(keepsOpen) {
      const world = setUp();
      const remote = new Remote('process');
      for (let count = 0; count < 12; count++) fill(world.writer, 1, count);
      const work = (context, { path, keepsOpen, timeMs }) => {
        Date.now = () => timeMs;
        const db = (context.db = context.open(path, { readOnly: true }));
        context.scopeOf(db).store.host.every = () => ({ cancel() {}, unref() {} });
        for (let count = 0; count < 20; count++) db.snapshot().close();
        if (keepsOpen) context.snapshot = db.snapshot();
        return db.revision;
      };
      const { path, clock, writer } = world;
      const revision = await remote.run(work, { path, keepsOpen, timeMs: clock.timeMs });
      expect(world.published()).toEqual([true]);
      const settle = () => void remote.run(({ db, scopeOf }) => scopeOf(db).store.pins.settle());
      const listed = () => writer.readers().filter(({ owner }) => owner !== 'file');
      return { ...world, revision, settle, listed };
    }

    test.each([true, false])(
      'readers() waits to learn if a snapshot is open: %s',
      async (isOpen) => {
        const { clock, revision, settle, listed, published } = await setUpRemote(isOpen);
        clock.host.sleep = () => {
          if (published()[0]) settle();
          while (published()[0]) defaultHost.sleep(1);
        };
        expect(listed()).toMatchObject(isOpen ? [{ kind: 'snapshot', revision }] : []);
      },
    );

    test('readers() lists the pin of a blocked thread, and waits only while it is new', async () => {
      const { clock, listed } = await setUpRemote(false);
      const sleep = (clock.host.sleep = jest.fn());
      expect(listed()).toMatchObject([{ kind: 'snapshot' }]);
      clock.timeMs += 1000;
      sleep.mockClear();
      expect([listed().length, sleep.mock.calls.length]).toEqual([1, 0]);
    });

    test('readers() does not wait for a lingering that began after the call', async () => {
      const { clock, writer, listed } = await setUpRemote(false);
      const { peers } = managerOf(writer);
      const found = peers.scan();
      const later = (pin) => ({ ...pin, sinceMs: pin.sinceMs + 20 });
      const sleep = (clock.host.sleep = jest.fn(() => {
        peers.scan = () => found.map((peer) => ({ ...peer, pins: peer.pins.map(later) }));
      }));
      expect([listed(), sleep.mock.calls.length]).toEqual([[], 1]);
      delete peers.scan;
    });

    test('its open snapshot can be joined, and outlives its process', async () => {
      const { writer, reader, revision } = await setUpRemote(true);
      for (let round = 0; round < 3; round++) fill(writer, 3000, round);
      const joined = reader.snapshot(revision);
      await Remote.killAll();
      for (let round = 0; round < 3; round++) {
        fill(writer, 3000, round);
        writer.flush();
      }
      expect([...joined.tree('t').values()]).toEqual([11, ...Array(299).fill('old')]);
      joined.close();
    });
  });

  test('no wait lasts for ever if the clock was frozen before loading', async () => {
    const { path } = setUp();
    const program = JSON.stringify(bundleProgram(REMOTE_PROGRAM));
    const frozen = join(dirname(path), 'frozen.mjs');
    fs.writeFileSync(frozen, `process.uptime = () => 1; await import(${program});`);
    const work = async ({ open }, path) => {
      const other = open(`${path}2`, { durability: 'relaxed' });
      other.tree('t').set(0, 0);
      const snapshot = other.snapshot();
      other.tree('t').set(0, 1);
      const { heldBy } = await other.compact();
      snapshot.close();
      other.close();
      try {
        open(path, { lockTimeoutMs: 5 });
      } catch ({ code }) {
        return [heldBy.readers, code];
      }
    };
    expect(await new Remote('process', frozen).run(work, path)).toEqual([1, 'LOCKED']);
  });

  test('an idle process soon holds nothing, and compaction gets all of the space', async () => {
    const path = tempPath();
    const writer = open(path);
    opened.push(writer);
    fill(writer, 30_000, 'x'.repeat(20));
    writer.tree('t').deleteRange({ lt: 29_000 });
    await new Remote('process').run((context, path) => {
      context.db = context.open(path, { readOnly: true });
      for (let count = 0; count < 2000; count++) context.db.snapshot().close();
    }, path);
    await until(() => managerOf(writer).peers.scan()[0].pins.length === 0);
    const { afterBytes, beforeBytes, heldBy } = await writer.compact();
    expect([heldBy.readers, afterBytes < beforeBytes / 4]).toEqual([0, true]);
  });
});
