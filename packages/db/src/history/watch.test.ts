import { defaultHost } from '@treering/store';
import { open } from '../index';
import { failure, gate, pause, SharedFile, until } from './history.fixture';

afterEach(() => jest.restoreAllMocks());

function spansOf(db) {
  const spans: number[][] = [];
  const watcher = db.watch(({ from, to }) => void spans.push([from.revision, to.revision]));
  return { spans, watcher };
}

test('commits are reported after their call returns, and nothing else is', async () => {
  const db = open();
  const tree = db.tree('t');
  const { spans } = spansOf(db);
  tree.set(1, 1).set(2, 2);
  expect(spans).toEqual([]);
  await pause();
  db.tag('no news');
  db.begin().rollback();
  await pause();
  await db.writeAsync((tx) => tree.in(tx).set(3, 3));
  await until(() => spans.length === 2);
  expect(spans).toEqual([
    [1, 3],
    [3, 4],
  ]);
});

test.each(['its own', 'another'])('a slow listener misses no change of %s handle', async (who) => {
  const file = new SharedFile();
  const writer = file.open();
  const tree = writer.tree('t');
  const db = who === 'another' ? file.open({ readOnly: true, cacheBytes: 0 }) : writer;
  const replica = new Map();
  let [calls, running, reported] = [0, 0, db.revision];
  const overlaps: unknown[] = [];
  db.watch(async ({ from, to }) => {
    if (running++ > 0 || from.revision !== reported) overlaps.push(from.revision);
    await pause(10);
    for (const { key, after } of db.tree('t').diff(from, to)) {
      if (after === undefined) replica.delete(key);
      else replica.set(key, after);
    }
    [calls, running, reported] = [calls + 1, running - 1, to.revision];
  });
  for (let step = 0; step < 200; step++) {
    tree.set(step % 70, step).delete((step * 7) % 70);
    if (step % 5 === 0) await pause(1);
  }
  await until(() => reported === writer.revision);
  expect(replica).toEqual(new Map(tree));
  expect(overlaps).toEqual([]);
  expect(calls).toBeLessThan(45);
  db.close();
});

test('the snapshots end with the call, and a listener may close them or keep a revision', async () => {
  const db = open();
  const tree = db.tree('t');
  const seen = [];
  db.watch(({ from, to }) => {
    seen.push({ from, kept: db.snapshot(to.revision), before: tree.in(from).get(1) });
    to.close();
  });
  for (const value of ['a', 'b']) {
    tree.set(1, value);
    await pause();
  }
  expect(seen.map(({ before, kept }) => [before, tree.in(kept).get(1)])).toEqual([
    [undefined, 'a'],
    ['a', 'b'],
  ]);
  expect(() => seen[0].from.collections()).toThrow(failure('CLOSED'));
});

test('a listener that throws or rejects is warned of, and called again', async () => {
  const warn = jest.spyOn(defaultHost, 'warn').mockImplementation(() => {});
  const db = open();
  db.watch(({ to }) => {
    if (to.revision === 1) throw new Error('thrown');
    return Promise.reject('rejected');
  });
  const { spans } = spansOf(db);
  db.tree('a');
  await pause();
  db.tree('b');
  await until(() => warn.mock.calls.length === 2);
  expect(warn.mock.calls.join()).toMatch(/0 to 1.*thrown[^]*1 to 2.*rejected/);
  expect(spans).toHaveLength(2);
});

test('a failed read is warned of once, and loses no commit', async () => {
  const warn = jest.spyOn(defaultHost, 'warn').mockImplementation(() => {});
  const file = new SharedFile();
  const [writer, reader] = [file.open(), file.open({ readOnly: true })];
  const { spans } = spansOf(reader);
  writer.tree('t');
  for (const call of [1, 2, 3]) file.disk.failAt(call, 'read');
  await until(() => spans.length > 0);
  expect([spans, warn.mock.calls.length]).toEqual([[[0, 1]], 1]);
  reader.close();
});

test('a listener that commits lets timers run', async () => {
  const db = open();
  const tree = db.tree('t');
  const watcher = db.watch(({ to }) => to.revision < 5000 && tree.set(1, to.revision));
  tree.set(1, 0);
  await until(() => db.revision > 4);
  watcher.close();
  expect(db.revision).toBeLessThan(5000);
});

test('closing ends the calls and the pins, but not a call that is under way', async () => {
  const db = open();
  const tree = db.tree('t');
  const { open: resume, opened } = gate();
  const sizes: number[] = [];
  const watcher = db.watch(async ({ to }) => {
    await opened;
    sizes.push(tree.in(to).size);
  });
  tree.set(1, 1);
  await pause();
  tree.set(2, 2);
  watcher.close();
  watcher.close();
  resume();
  await pause(5);
  expect([sizes, db.readers()]).toEqual([[1], []]);

  const { spans } = spansOf(db);
  tree.set(3, 3);
  db.close();
  await pause();
  expect(spans).toEqual([]);
  expect(() => db.watch(() => {})).toThrow(failure('CLOSED'));
  expect(() => open().watch(undefined as never)).toThrow(failure('INVALID'));
});
