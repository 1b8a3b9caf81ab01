import { AsyncLocalStorage } from 'node:async_hooks';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { serialize } from 'node:v8';
import { defaultHost } from '@treering/store';
import { tempPath } from '@treering/testkit';
import {
  expectSound,
  failure,
  gate,
  managerOf,
  pause,
  SharedFile,
  until,
} from '../history/history.fixture';
import { codecs, open } from '../index';

function setUp(options = {}) {
  const file = new SharedFile();
  const db = file.open(options);
  const tree = db.tree('t');
  const put = (key) => db.writeAsync((tx) => void tree.in(tx).set(key, key));
  return { file, disk: file.disk, db, tree, put };
}

const outcomes = async (promises) =>
  (await Promise.allSettled(promises)).map((settled) =>
    settled.status === 'fulfilled' ? 'done' : (settled.reason.code ?? settled.reason.message),
  );

test('callbacks run in order, one at a time, and share one revision and one sync', async () => {
  const { db, tree, disk } = setUp();
  const [syncs, log] = [disk.counts.sync, [] as string[]];
  const results = await Promise.all(
    [0, 1, 2].map((job) =>
      db.writeAsync(async (tx) => {
        log.push(`+${job}`);
        const size = tree.in(tx).size;
        await pause(3 - job);
        tree.in(tx).set(job, job);
        log.push(`-${job}`);
        return size;
      }),
    ),
  );
  expect([log.join(''), results]).toEqual(['+0-0+1-1+2-2', [0, 1, 2]]);
  expect([db.revision, disk.counts.sync - syncs]).toEqual([2, 1]);
});

test('a promise settles only when durable, and later calls form the next group', async () => {
  const { file, disk, db, put } = setUp();
  disk.holdSyncs = true;
  const settled: number[] = [];
  const track = (key) => put(key).then(() => settled.push(key));
  const first = track(1);
  await until(() => disk.heldSyncs === 1);
  const later = [track(2), track(3)];
  await pause(5);
  expect([settled, db.revision]).toEqual([[], 2]);
  disk.holdSyncs = false;
  disk.releaseSyncs();
  await Promise.all([first, ...later]);
  expect([settled, db.revision, disk.unsyncedChanges]).toEqual([[1, 2, 3], 3, 0]);
  file.powerCut();
  expect(file.open().tree('t').size).toBe(3);
});

test('one that throws is undone alone, with its collections and large values', async () => {
  const { db, tree, put } = setUp({ cacheBytes: 0 });
  const spoil = (tx) => {
    for (let key = 0; key < 400; key++) tree.in(tx).set(key, { spoilt: 'x'.repeat(key * 2) });
    tx.tree('extra').set(1, 1);
    tx.drop('t');
    throw new Error('no');
  };
  const late = async (tx) => spoil(await tx);
  const calls = [put(1), db.writeAsync(spoil), put(2), db.writeAsync(late), put(3)];
  expect(await outcomes(calls)).toEqual(['done', 'no', 'done', 'no', 'done']);
  expect([[...tree.values()], db.collections().length]).toEqual([[1, 2, 3], 1]);
  await outcomes([db.writeAsync(spoil)]);
  expect(db.revision).toBe(2);
  expectSound(db);
});

test('nesting throws instead of hanging, also after an await', async () => {
  const { db, put } = setUp();
  const calls = [
    db.writeAsync(() => put(1)),
    db.writeAsync(() => pause(1).then(() => put(2))),
    db.writeAsync(() => db.closeAsync()),
  ];
  expect(await outcomes(calls)).toEqual(['INVALID', 'INVALID', 'INVALID']);

  // Work that a callback only leaves behind is not nested, nor is a call on another database.
  let leftBehind;
  await db.writeAsync(() => void (leftBehind = pause(1).then(() => put(3))));
  await leftBehind;
  await db.writeAsync(() => setUp().put(4));
  expect([...db.tree('t').keys()]).toEqual([3]);
});

test('an unrelated call neither joins nor sees a callback that is awaiting', async () => {
  const { db, tree, put } = setUp();
  const { open: resume, opened } = gate();
  let leaked;
  const failing = db.writeAsync(async (tx) => {
    (leaked = tree.in(tx)).set('inner', 1);
    await opened;
    throw new Error('no');
  });
  await pause();
  expect(tree.has('inner')).toBe(false);
  expect(() => tree.set('bare', 1)).toThrow(failure('INVALID', 'writeAsync'));
  const queued = put('queued');
  const misuse = db.writeAsync(() => leaked.set('leaked', 1));
  resume();
  expect(await outcomes([failing, queued, misuse])).toEqual(['no', 'done', 'CLOSED']);
  expect([...tree.keys()]).toEqual(['queued']);
});

test.each(['commit', 'rollback'])('it waits for the %s of a manual transaction', async (end) => {
  const { db, tree, put } = setUp();
  const tx = db.begin();
  tree.in(tx).set(1, 1);
  const queued = put(2);
  await pause(3);
  tx[end]();
  await queued;
  expect([...tree.keys()]).toEqual(end === 'commit' ? [1, 2] : [2]);
});

test('a synchronous commit may overtake a sync in flight', async () => {
  const { file, disk, tree, put } = setUp();
  disk.holdSyncs = true;
  const queued = put(1);
  await until(() => disk.heldSyncs === 1);
  tree.set(2, 2).set(3, 3);
  disk.releaseSyncs();
  await queued;
  tree.set(4, 4);
  file.powerCut();
  const db = file.open();
  expect(db.tree('t').size).toBe(4);
  expectSound(db);
});

test('a failed sync rejects its group and all later writes', async () => {
  const { disk, put } = setUp();
  disk.failAt(1, 'sync');
  expect(await outcomes([put(1), put(2)])).toEqual(['IO', 'IO']);
  expect(await outcomes([put(3)])).toEqual(['IO']);
});

test('closeAsync waits for queued work; afterwards and when read-only, calls reject', async () => {
  const { file, db, put } = setUp();
  const calls = [put(1), db.writeAsync(() => pause(5)), put(2)];
  await db.closeAsync();
  expect(await outcomes([...calls, put(3)])).toEqual(['done', 'done', 'done', 'CLOSED']);
  const reader = file.open({ readOnly: true });
  expect([reader.tree('t').size, reader.recovery]).toEqual([2, undefined]);
  expect(await outcomes([reader.writeAsync(() => {})])).toEqual(['READ_ONLY']);
});

test('close at any moment settles every call, and keeps just what was acknowledged', async () => {
  const seen = new Set();
  for (let ticks = 0; ticks < 24; ticks++) {
    const path = tempPath();
    const db = open(path);
    const tree = db.tree('t');
    const put = (key) => db.writeAsync(async (tx) => tree.in(await tx).set(key, key));
    const calls = [put(0), put(1)];
    for (let tick = 0; tick < ticks; tick++) await undefined;
    calls.push(put(2));
    db.close();
    const results = await outcomes(calls);
    seen.add(results.join());
    const reopened = open(path);
    expect(results).toEqual([0, 1, 2].map((k) => (reopened.tree('t').has(k) ? 'done' : 'CLOSED')));
    expect(reopened.recovery).toBeUndefined();
    reopened.close();
  }
  expect(seen).toEqual(new Set(['CLOSED,CLOSED,CLOSED', 'done,done,CLOSED']));
});

test('callers that write again at once share a commit with one that came meanwhile', async () => {
  const { disk, db, put } = setUp();
  disk.holdSyncs = true;
  const callers = [1, 2, 3].map(async (key) => {
    await put(key);
    await put(-key);
  });
  await until(() => disk.heldSyncs === 1);
  callers.push(put(4));
  disk.holdSyncs = false;
  disk.releaseSyncs();
  await Promise.all(callers);
  expect(db.revision).toBe(3);
});

test('each callback has the context of its caller, and nothing is tracked afterwards', async () => {
  const { db } = setUp();
  const request = new AsyncLocalStorage();
  const stop = jest.spyOn(AsyncLocalStorage.prototype, 'disable');
  const ask = () => db.writeAsync(() => pause(1).then(() => request.getStore()));
  const seen = await Promise.all([request.run('a', ask), ask(), request.run('b', ask)]);
  expect(seen).toEqual(['a', undefined, 'b']);
  expect(stop).toHaveBeenCalled();
  stop.mockRestore();
});

test('a loop of writes that never sync lets the event loop run after each slice', async () => {
  const db = open();
  let [nowMs, writes, hasRun] = [0, 0, false];
  const clock = jest.spyOn(defaultHost, 'now').mockImplementation(() => nowMs);
  setImmediate(() => (hasRun = true));
  for (; !hasRun && writes < 100; writes++) await db.writeAsync(() => (nowMs += 4));
  clock.mockRestore();
  expect(writes).toBeLessThan(10);
});

test('a compaction that waits for its turn can be aborted, and then takes no step', async () => {
  const { db, disk } = setUp();
  const [tx, stop] = [db.begin(), new AbortController()];
  const compacting = db.compact({ signal: stop.signal });
  await pause(5);
  stop.abort(new Error('stop'));
  await expect(compacting).rejects.toThrow('stop');
  const begin = jest.spyOn(managerOf(db).writer, 'begin');
  tx.rollback();
  await db.closeAsync();
  expect([begin.mock.calls, disk.unsyncedChanges]).toEqual([[], 0]);
});

describe('a callback that keeps awaiting', () => {
  const ticks = new Set<() => void>();
  beforeEach(() => {
    jest.spyOn(defaultHost, 'every').mockImplementation((_, tick) => {
      ticks.add(tick);
      return { cancel: () => ticks.delete(tick), unref() {} };
    });
  });
  afterEach(() => jest.restoreAllMocks());

  async function elapse(ms) {
    await pause(1);
    for (let left = ms; left > 0; left -= 25) for (const tick of [...ticks]) tick();
    await pause(1);
  }

  test.each(['full', 'relaxed'])('lets those before it commit (%s)', async (durability) => {
    const { file, db, tree, put } = setUp({ durability, writers: 'many' });
    const other = file.open({ writers: 'many' });
    const earlier = (async () => await put(1))();
    const later = db.writeAsync(async (tx) => {
      const own = tree.in(tx);
      const { size } = own;
      await earlier;
      expect(() => other.tree('t').set('between', 0)).toThrow(failure('LOCKED'));
      own.set(2, size);
    });
    await elapse(50);
    expect(await outcomes([earlier, later, put(3)])).toEqual(['done', 'done', 'done']);
    expect([...tree.values()]).toEqual([1, 1, 3]);
    expectSound(db);
  });

  test.each([
    ['awaits', async (later) => await later],
    ['returns', (later) => later],
    ['awaits a chain on', (later) => later.catch(String).finally(String)],
    ['awaits all of', (later) => Promise.all([later])],
  ])('is undone in the end if it %s a later write', async (_, wait) => {
    const { db, tree, put } = setUp();
    const calls = [put(1), db.writeAsync((tx) => (tree.in(tx).set(2, 2), wait(calls[2]))), put(3)];
    const results = outcomes(calls);
    await elapse(4900);
    expect([...tree.keys()]).toEqual([1]);
    await elapse(200);
    expect(await results).toEqual(['done', 'INVALID', 'done']);
    expect([...tree.keys()]).toEqual([1, 3]);
  });

  test('may chain on a later write and take any time', async () => {
    const { db, put } = setUp();
    const [{ open, opened }, seen] = [gate(), [] as string[]];
    const slow = db.writeAsync(() => {
      later.then(() => seen.push('then'), String);
      later.catch(String).finally(() => seen.push('chain'));
      later.finally(() => seen.push('finally'));
      return opened;
    });
    const later = put(1);
    await elapse(60_000);
    open();
    expect(await outcomes([slow, later])).toEqual(['done', 'done']);
    await until(() => seen.length === 3);
  });

  const backwards = { ...codecs.key, id: 'backwards', compare: (a, b) => b - a };
  const large = (fill) => new Uint8Array(3 << 20).fill(fill);
  const blobs = (tx) => tx.tree('blobs', { value: codecs.bytes });
  const fail = () => {
    throw new Error('undone');
  };
  const changes = {
    'objects of new shapes': (tx) => tx.tree('t').set('b', { mine: { deep: 1 } }),
    deletions: (tx) => (tx.tree('t').delete(3), tx.tree('t').deleteRange({ gt: 5, lt: 90 })),
    'every kind': (tx) => {
      tx.hashMap('h').set('a', { x: 1 });
      tx.table('p').add(1, 2);
      tx.deque('d').push({ y: 2 });
      for (const key of [1, 3, 2]) tx.tree('o', { key: backwards }).set(key, key);
    },
    names: (tx) => {
      tx.rename('t', 'u');
      tx.tree('t').set(1, { fresh: 1 });
      tx.tree('u').set(1, { old: 1 });
      tx.tree('gone').set(1, 1);
      tx.drop('gone');
    },
    savepoints: (tx) => {
      expect(() =>
        tx.savepoint(() => (tx.tree('t').set(1, { no: 1 }), tx.drop('t'), fail())),
      ).toThrow('undone');
      tx.savepoint(() => tx.tree('t').set(2, { yes: 1 }));
    },
    'a load': (tx) => tx.tree('t').load([200, 7, 150].map((key) => [key, { key }])),
    'more than it keeps in memory': (tx) => [1, 2, 3, 4].map((n) => blobs(tx).set(n, large(n))),
    'an async load': (tx) => (
      tx.tree('t').delete(1),
      tx.tree('t').load(Readable.from([[7, { z: 1 }]]))
    ),
    'a stream': (tx) => (tx.tree('t').delete(1), blobs(tx).setStream(1, Readable.from([large(1)]))),
  };

  test.each(Object.keys(changes))('takes %s along to a commit of its own', async (name) => {
    const prepare = (tx) => {
      for (let key = 0; key < 100; key++) tx.tree('t').set(key, { theirs: key });
    };
    const [{ db }, { db: expected }] = [setUp(), setUp()];
    for (const work of [prepare, changes[name]]) await expected.writeAsync(work);
    const { open, opened } = gate();
    const earlier = db.writeAsync(prepare);
    const slow = db.writeAsync(async (tx) => {
      await changes[name](tx);
      await opened;
    });
    await elapse(60_000);
    await earlier;
    expect([db.collections().length, db.tree('t').size]).toEqual([1, 100]);
    open();
    await slow;
    const contents = (from) =>
      from.collections().map(({ name, kind }) => {
        const options = { o: { key: backwards }, blobs: { value: codecs.bytes } }[name];
        return [name, serialize([...from[kind](name, options).entries()]).toString('base64')];
      });
    expect(contents(db)).toEqual(contents(expected));
    expectSound(db);
  });

  test('does not make a waiting take look nested, when its load commits those before it', async () => {
    const { db } = setUp();
    const taken = db.deque('d').take();
    const pushed = db.writeAsync((tx) => void tx.deque('d').push('job'));
    const loading = db.writeAsync(async (tx) => {
      await tx.tree('t').load(Readable.from([[1, 1]]));
      await pushed;
    });
    expect(await outcomes([taken, pushed, loading])).toEqual(['done', 'done', 'done']);
  });

  test('fails alone if its changes cannot be made again', async () => {
    const { db, tree, put } = setUp();
    let compare = backwards.compare;
    const key = { ...backwards, compare: (a, b) => compare(a, b) };
    const slow = (tx) => {
      tx.tree('o', { key }).set(1, 1).set(2, 2);
      compare = fail;
      return gate().opened;
    };
    const results = outcomes([put(1), db.writeAsync(slow), put(2)]);
    await elapse(50);
    expect(await results).toEqual(['done', 'undone', 'done']);
    expect([db.collections().length, [...tree.keys()]]).toEqual([1, [1, 2]]);
    expectSound(db);
  });

  test('keeps its iterators, cursors and streams, and can still be undone alone', async () => {
    const { db, tree, put } = setUp();
    const earlier = put(1);
    const slow = db.writeAsync(async (tx) => {
      const own = tree.in(tx).set(2, 2).set(3, 3);
      blobs(tx).set(1, large(1)).set(2, large(2));
      const [keys, cursor] = [own.keys(), own.cursor()];
      const [kept, replaced] = [1, 2].map((key) => blobs(tx).getStream(key));
      blobs(tx).set(2, large(3));
      expect([keys.next().value, cursor.next()]).toEqual([1, [1, 1]]);
      await earlier;
      expect([[...keys], cursor.next()]).toEqual([
        [2, 3],
        [2, 2],
      ]);
      expect((await buffer(kept)).equals(large(1))).toBe(true);
      await expect(buffer(replaced)).rejects.toThrow(failure('EXPIRED'));
      fail();
    });
    const results = outcomes([earlier, slow]);
    await elapse(50);
    expect(await results).toEqual(['done', 'undone']);
    expect([db.collections().length, [...tree.keys()]]).toEqual([1, [1]]);
    expectSound(db);
  });

  test('may take any time if it stays at work, comes first, or is a load', async () => {
    const { db, tree, put } = setUp();
    const gates = [gate(), gate(), gate()];
    let own;
    const slow = (index) =>
      db.writeAsync((tx) => ((own = tree.in(tx)).set(`slow ${index}`, 0), gates[index].opened));
    async function* stalling() {
      yield ['loaded', await gates[2].opened.then(() => 0)];
    }
    const calls = [put(1), slow(0), slow(1), put(2), db.tree('u').load(stalling())];
    const results = outcomes(calls);
    for (let round = 0; round < 3; round++) await elapse(4000).then(() => own.get(1));
    for (const { open } of gates) {
      open();
      await elapse(0);
      await elapse(60_000);
    }
    expect(await results).toEqual(calls.map(() => 'done'));
  });
});

describe("with writers: 'many'", () => {
  test('the lock is kept through the sync, and a waiting call blocks nothing', async () => {
    const { file, disk, put } = setUp({ writers: 'many' });
    const other = file.open({ writers: 'many' });
    disk.holdSyncs = true;
    const first = put(1);
    await until(() => disk.heldSyncs === 1);
    let seen;
    const second = other.writeAsync((tx) => void (seen = tx.tree('t').size));
    await pause(10);
    expect(seen).toBeUndefined();
    disk.releaseSyncs();
    await Promise.all([first, second]);
    expect(seen).toBe(1);
  });

  test('a call that gets no turn in time is LOCKED, and the next may succeed', async () => {
    const { file, put } = setUp({ writers: 'many', lockTimeoutMs: 10 });
    const tx = file.open({ writers: 'many' }).begin();
    expect(await outcomes([put(1), put(2)])).toEqual(['LOCKED', 'LOCKED']);
    tx.rollback();
    expect(await outcomes([put(3)])).toEqual(['done']);
  });

  test('a waiting call stands in the line of the blocking writers, and leaves it', async () => {
    const path = tempPath();
    const [busy, waiting] = [0, 1].map(() => open(path, { writers: 'many' }));
    const { peers } = managerOf(busy);
    const tx = busy.begin();
    const call = waiting.writeAsync(() => {});
    await until(() => !peers.standInLine(0) || (peers.leaveLine(), false));
    tx.rollback();
    await call;
    expect(peers.standInLine(0)).toBe(true);
    for (const db of [busy, waiting]) db.close();
  });

  test('a handle whose queue never empties still lets another have a turn', async () => {
    const path = tempPath();
    const [busy, other] = [0, 1].map(() => open(path, { writers: 'many', lockTimeoutMs: 3000 }));
    let isOver = false;
    const stream = (async () => {
      while (!isOver) await busy.writeAsync((tx) => pause(2).then(() => tx.tree('t').set(1, 1)));
    })();
    await pause(5);
    const results = await outcomes([other.writeAsync((tx) => tx.tree('t').set(2, 2))]);
    isOver = true;
    await stream;
    for (const db of [busy, other]) db.close();
    expect(results).toEqual(['done']);
  });
});
