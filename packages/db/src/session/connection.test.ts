// Real files and locks, with real workers and processes.
import type { ChildProcess } from 'node:child_process';
import fs from 'node:fs';
import type { Worker } from 'node:worker_threads';
import { tempPath } from '@treering/testkit';
import { expectSound, failure, fill, pause, until } from '../history/history.fixture';
import { type Database, open } from '../index';
import { Remote, REMOTE_PROGRAM } from './remote.fixture';
import { buildSync } from 'esbuild';

const testOnPosix = process.platform === 'win32' ? test.skip : test;
const handles: Database[] = [];
let path: string;

function openHere(options = {}, name = path) {
  handles.push(open(name, options));
  return handles.at(-1)!;
}

async function openThere(kind, options = {}, program?) {
  const remote = new Remote(kind, program);
  await remote.run((c, [name, given]) => void (c.db = c.open(name, given)), [path, options]);
  return remote;
}

/** The temporary folder goes only after the handles on it. */
const scenario = (work) => async (kind) => {
  path = tempPath();
  try {
    await work(kind);
  } finally {
    await Remote.killAll();
    for (const db of handles.splice(0)) db.close();
  }
};
const once = (name, work, run = test) => run(name, () => scenario(work)(undefined));
const churn = (db) => [1, 2, 3, 4, 5, 6].forEach((round) => fill(db, 700, round));
const takeSnapshot = (c) => (c.snapshot = c.db.snapshot()).revision;
const snapshotValues = (c) => [...new Set(c.snapshot.tree('t').values())].join();

describe.each(['worker', 'process'])('with a %s', (kind) => {
  once('its snapshot holds, can be joined, and ends with it', async () => {
    const db = openHere({ cacheBytes: 0 });
    fill(db, 700, 'old');
    const remote = await openThere(kind, { readOnly: true });
    const revision = await remote.run(takeSnapshot);
    churn(db);
    expect(await remote.run(snapshotValues)).toBe('old');
    const { pid: processId = process.pid, threadId = 0 } = remote.child as ChildProcess & Worker;
    expect(db.readers()).toMatchObject([{ revision, owner: { processId, threadId } }]);

    const snapshot = db.snapshot(revision);
    await remote.kill();
    churn(db);
    expect(snapshotValues({ snapshot })).toBe('old');
    snapshot.close();
    expect(db.readers()).toEqual([]);
    expect(() => db.snapshot(revision)).toThrow(failure('NOT_FOUND'));
    expectSound(db);
  });

  once('it joins a snapshot by its number', async () => {
    const db = openHere();
    fill(db, 700, 'old');
    const held = db.snapshot();
    churn(db);
    const remote = await openThere(kind, { readOnly: true });
    await remote.run((c, revision) => void (c.snapshot = c.db.snapshot(revision)), held.revision);
    held.close();
    churn(db);
    expect(await remote.run(snapshotValues)).toBe('old');
  });

  once('its commits are seen at once, and it can be killed in the middle of one', async () => {
    const remote = await openThere(kind);
    await remote.run((c) => void (c.tree = c.db.tree('t')));
    const reader = openHere({ readOnly: true });
    let watched = 0;
    reader.watch(({ to }) => (watched = to.revision));
    for (let value = 0; value < 50; value++) {
      await remote.run((c, next) => void c.tree.set(0, next), value);
      expect(reader.tree('t').get(0)).toBe(value);
    }
    await until(() => watched === 51);
    expect(() => open(path)).toThrow(failure('LOCKED'));

    void remote.run((c) => {
      for (;;) {
        const next = c.db.revision + 1;
        c.db.write((tx) => [0, 1, 2].forEach((key) => c.tree.in(tx).set(key, next)));
      }
    });
    await until(() => reader.revision > 60);
    await remote.kill();
    const seen = reader.revision;
    const db = openHere();
    expect([db.revision, ...db.tree('t').values()].join()).toBe(Array(4).fill(seen).join());
    expectSound(db);
  });
});

once("four processes with writers: 'many' count to 2,000", async () => {
  const remotes = await Promise.all(
    [0, 1, 2, 3].map(() => openThere('process', { writers: 'many' })),
  );
  const count = async (c, isAsync) => {
    const tree = c.db.tree('t');
    const increment = (tx) => void tree.in(tx).set('n', (tree.in(tx).get('n') ?? 0) + 1);
    for (let step = 0; step < 500; step++) await c.db[isAsync ? 'writeAsync' : 'write'](increment);
    c.db.close();
  };
  await Promise.all(remotes.map((remote, index) => remote.run(count, index % 2 === 1)));
  const db = openHere();
  expect([db.tree('t').get('n'), db.revision]).toEqual([2000, 2001]);
  expectSound(db);
});

once(
  'a second writer is LOCKED at once or after its timeout, unless the first leaves',
  async () => {
    const remote = await openThere('process');
    expect(() => open(path)).toThrow(failure('LOCKED', 'lockTimeoutMs'));
    const startMs = performance.now();
    expect(() => open(path, { lockTimeoutMs: 80 })).toThrow(failure('LOCKED'));
    expect(performance.now() - startMs).toBeGreaterThanOrEqual(75);
    await remote.run((c) => void setTimeout(() => c.db.close(), 50));
    expect(openHere({ lockTimeoutMs: 60_000 }).revision).toBe(0);
  },
);

once(
  'a link leads to the same lock and pins, and closing one handle leaves the others theirs',
  () => {
    const db = openHere();
    fill(db, 700, 'old');
    const link = tempPath('link.db');
    fs.symlinkSync(path, link);
    const snapshot = openHere({ readOnly: true }, link).snapshot();
    open(path, { readOnly: true }).close();
    for (const name of [link, path, link]) expect(() => open(name)).toThrow(failure('LOCKED'));
    churn(db);
    expect(snapshotValues({ snapshot })).toBe('old');
  },
  testOnPosix,
);

once('a reader with nowhere to write its pins works, and gets EXPIRED', () => {
  const first = open(path);
  fill(first, 700, 'old');
  first.close();
  // A file in the folder's place stops even a user whom permissions do not.
  fs.writeFileSync(`${path}-pins`, '');
  const reader = openHere({ readOnly: true, cacheBytes: 0 });
  const snapshot = reader.snapshot();
  expect(snapshotValues({ snapshot })).toBe('old');
  fs.rmSync(`${path}-pins`);
  churn(openHere());
  expect(() => snapshotValues({ snapshot })).toThrow(failure('EXPIRED'));
  expect(reader.tree('t').get(0)).toBe(6);
});

once(
  'a suspended reader keeps its snapshot, and costs only that revision',
  async () => {
    const db = openHere();
    fill(db, 700, 'old');
    const remote = await openThere('process', { readOnly: true });
    await remote.run(takeSnapshot);
    (remote.child as ChildProcess).kill('SIGSTOP');
    // Long enough for the log to reach its size.
    for (let round = 0; round < 4; round++) churn(db);
    const { size } = fs.statSync(path);
    for (let round = 0; round < 12; round++) churn(db);
    expect(fs.statSync(path).size).toBeLessThan(2 * size);
    (remote.child as ChildProcess).kill('SIGCONT');
    expect(await remote.run(snapshotValues)).toBe('old');
  },
  testOnPosix,
);

once('a bundle without the addon shares the file like any other program', async () => {
  const outfile = tempPath('bundle.cjs');
  buildSync({ entryPoints: [REMOTE_PROGRAM], outfile, bundle: true, platform: 'node' });
  const remote = await openThere('process', {}, outfile);
  await remote.run((c) => void c.db.tree('t').set(1, { from: 'bundle' }));
  const again = (c, name) => c.open(name, { readOnly: true }).tree('t').get(1);
  expect(await remote.run(again, path)).toEqual({ from: 'bundle' });
  expect(() => open(path)).toThrow(failure('LOCKED', 'another handle is writing'));
  await remote.run((c) => c.db.close());
  openHere().tree('t').set(1, { from: 'here' });
  expect(await remote.run(again, path)).toEqual({ from: 'here' });
  const write = (c, name) => void c.open(name);
  await expect(remote.run(write, path)).rejects.toEqual(failure('LOCKED', 'another handle'));
});

once('a forgotten snapshot or iterator is released, the snapshot with a warning', async () => {
  const db = openHere();
  fill(db, 10, 0);
  const remote = await openThere('process', { readOnly: true });
  const forget = (c) => {
    c.warnings = [];
    process.removeAllListeners('warning').on('warning', ({ message }) => c.warnings.push(message));
    c.db.tree('t').keys().next();
    c.db.snapshot();
    c.db.snapshot().close();
    // Only a handle in the snapshot, or an iterator over it, is left, and that is enough.
    c.kept = [c.db.snapshot().tree('t'), c.db.snapshot().tree('t').keys()];
    c.db.watch(() => {});
    return c.db.readers().length;
  };
  expect(await remote.run(forget)).toBe(5);
  const collect = async (c, left) => {
    while (c.db.readers().length > left) await new Promise((next) => setTimeout(next, 1, gc!()));
    await new Promise(setImmediate);
    return c.warnings;
  };
  expect(await remote.run(collect, 3)).toEqual([
    expect.stringMatching('revision 1 .* never closed'),
  ]);
  expect(await remote.run((c) => c.kept[0].size + [...c.kept.splice(0)[1]].length)).toBe(20);
  expect(await remote.run(collect, 1)).toHaveLength(3);
  expect(db.readers()).toMatchObject([{ kind: 'iterator' }]);
});

once('a watcher of other handles keeps its process alive until unref', async () => {
  const db = openHere();
  const remote = await openThere('process', { readOnly: true });
  await remote.run((c) => {
    const watcher = c.db.watch(() => watcher.unref());
    setImmediate(() => process.disconnect());
  });
  expect(await Promise.race([remote.exited, pause(200).then(() => 'alive')])).toBe('alive');
  db.tree('t');
  expect(await remote.exited).toBe(0);
});
