import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { open } from '@treering/db';
import { defaultHost } from '@treering/store';
import { bundleProgram, Random, SimulatedDisk, tempPath, testSeed } from '@treering/testkit';
import {
  BACKWARDS,
  contentsOf,
  hexOf,
  historyOf,
  KEY,
  keyAt,
  openDisk,
  pairs,
} from '@treering/testkit/copying';

const OTHER_KEY = new Uint8Array(32).fill(9);
const neighboursOf = (file) => fs.readdirSync(path.dirname(file));

function inspect(file, options, look) {
  const db = open(file, { ...options, create: false });
  try {
    expect([db.recovery, db.check().problems]).toEqual([undefined, []]);
    return look(db);
  } finally {
    db.close();
  }
}

/** Commits of every sort, to collections of every kind. */
function liveALittle(db, random, commits) {
  const names = ['tree a', 'tree b', 'backwards', 'hashMap a', 'hashMap b', 'table', 'deque'];
  for (let commit = 0; commit < commits; commit++) {
    db.write((tx) => {
      for (const name of random.shuffled(names).slice(0, 3)) {
        const kind = name === 'backwards' ? 'tree' : name.split(' ')[0];
        const collection = tx[kind](name, name === 'backwards' ? { key: BACKWARDS } : {});
        const deletes = random.chance(0.25);
        for (let n = random.pick([1, 3, 120]); n > 0; n--) {
          const key = `k${random.below(250)}`;
          const value = hexOf(random, random.chance(0.04) ? 2500 : 16);
          if (kind === 'deque') collection[deletes ? 'shift' : 'push'](value);
          else if (deletes) collection.delete(key);
          else collection[kind === 'table' ? 'add' : 'set'](key, value);
        }
        if (random.chance(0.03)) tx.drop(name);
        else if (name.endsWith(' a') && random.chance(0.2)) {
          tx.drop(`${kind} b`);
          tx.rename(name, `${kind} b`);
        }
      }
    });
    if (random.chance(0.15)) db.tag(`tag ${random.below(4)}`);
  }
}

afterEach(() => jest.restoreAllMocks());

test.each([
  [{ pageBytes: 512 }, {}, {}],
  [{ pageBytes: 512, key: KEY }, { pageBytes: 8192 }, { key: KEY }],
  [{}, { pageBytes: 512, key: KEY }, { key: KEY }],
  [{ key: KEY }, { decrypt: true }, {}],
  [{ key: KEY, keepRevisions: 0 }, { key: OTHER_KEY }, { key: OTHER_KEY }],
])(`it keeps every revision, tag and time (%#, seed ${testSeed})`, async (own, options, secret) => {
  const random = new Random(testSeed + JSON.stringify(options).length);
  const db = open({ keepRevisions: 4, ...own });
  db.tag('empty');
  liveALittle(db, random, 14);
  db.tag('latest');
  const file = tempPath();
  // An image has been given no codecs.
  const result = await open(db.toBytes(), { key: own.key }).backup(file, options);
  const { revision } = db;
  const revisions = db.revisions().length;
  expect(result).toEqual({ revision, revisions, fileBytes: fs.statSync(file).size });

  inspect(file, { ...secret, durability: 'relaxed' }, (copy) => {
    expect(historyOf(copy)).toEqual(historyOf(db));
    expect(copy.stats().pageBytes).toBe(options.pageBytes ?? own.pageBytes ?? 4096);
    for (const each of [db, copy]) each.tree('tree a').set('one', 'more');
    const numbers = (each) => each.revisions().map((info) => info.revision);
    expect(numbers(copy)).toEqual(numbers(db));
    for (const { tags } of copy.revisions()) tags.forEach((tag) => copy.untag(tag));
  });
  inspect(file, { ...secret, keepRevisions: 0 }, (copy) => {
    for (const n of [1, 2]) copy.tree('tree a').set(n, n);
    expect(copy.stats().pages.waiting).toBeLessThan(20);
    expect(copy.check().problems).toEqual([]);
  });
});

test.each(['tree', 'hashMap'])('revisions of a %s share their pages in the copy', async (kind) => {
  const db = open({ keepRevisions: Infinity });
  const huge = hexOf(new Random(testSeed), 600_000);
  db[kind]('m0').load([...pairs(4000, 100), [`${keyAt(7)}+`, huge]]);
  for (let n = 0; n < 8; n++) {
    db.write((tx) => {
      tx.rename(`m${n}`, `m${n + 1}`);
      if (n % 2 === 0) tx[kind](`m${n + 1}`).set(keyAt(n * 2), 'new');
    });
  }
  for (const pageBytes of [512, 4096]) {
    const file = tempPath();
    const { fileBytes } = await db.backup(file, { pageBytes });
    expect(fileBytes).toBeLessThan((pageBytes === 512 ? 1.4 : 1.05) * db.toBytes().length);
    expect(inspect(file, {}, (copy) => copy[kind]('m8').get(`${keyAt(7)}+`))).toBe(huge);
  }
});

test('with a revision, it writes just that one, packed', async () => {
  const db = open({ keepRevisions: 5 });
  db.write((tx) => {
    for (const entry of new Random(testSeed).shuffled(pairs(4000))) tx.tree('t').set(...entry);
  });
  const [revision, contents] = [db.tag('full'), contentsOf(db)];
  db.tree('t').clear();
  for (const wanted of [revision, 'full']) {
    const file = tempPath();
    expect(await db.backup(file, { revision: wanted })).toMatchObject({ revision, revisions: 1 });
    inspect(file, {}, (copy) => {
      expect([copy.revision, copy.revisions().length, contentsOf(copy)]).toEqual([
        revision,
        1,
        contents,
      ]);
      expect(copy.stats().collections[0].fill).toBeGreaterThan(0.93);
      expect(copy.stats().pages).toMatchObject({ free: 0, waiting: 0 });
    });
  }
});

test('an empty database, and a new password', async () => {
  const file = tempPath();
  await open().backup(file, { password: 'new' });
  expect(inspect(file, { password: 'new' }, (copy) => [copy.revision, copy.collections()])).toEqual(
    [0, []],
  );
});

test('beside a writer, it copies the moment at which it began', async () => {
  const [source, target] = [tempPath(), tempPath()];
  const db = open(source, { durability: 'relaxed', keepRevisions: 1 });
  db.tree('t').load(pairs(9000));
  db.tag('first');
  db.tree('t').set('a', 1).set('b', 2);
  const expected = historyOf(db);
  const reader = open(source, { readOnly: true });
  let writes = 0;
  const onProgress = () => {
    db.untag('first');
    for (let n = 0; n < 4; n++) db.tree('t').deleteRange({ reverse: true, limit: 900 });
    db.tree('t').load(pairs(2000, 30 + writes++));
  };
  await reader.backup(target, { onProgress });
  expect(writes).toBeGreaterThan(2);
  expect(inspect(target, {}, historyOf)).toEqual(expected);
  expect(db.readers()).not.toContainEqual(
    expect.objectContaining({ revision: expected[0][0].revision }),
  );
  reader.close();
  db.close();
});

test('it lets the event loop run', async () => {
  const db = open();
  db.tree('t').load(pairs(5000));
  let [nowMs, turns] = [performance.now(), 0];
  jest.spyOn(defaultHost, 'now').mockImplementation(() => (nowMs += 100));
  const seen = [];
  let timer = setImmediate(function count() {
    turns++;
    timer = setImmediate(count);
  });
  await db.backup(tempPath(), { onProgress: () => seen.push(turns) });
  clearImmediate(timer);
  expect(seen.at(-1)).toBeGreaterThan(3);
});

test('it refuses its own file by any name, and one that is open', async () => {
  const [file, other] = [tempPath(), tempPath()];
  const db = open(file);
  const roundabout = `${path.dirname(file)}${path.sep}.${path.sep}test.db`;
  for (const name of [file, roundabout]) {
    await expect(db.backup(name)).rejects.toMatchObject({ code: 'INVALID' });
  }
  for (const options of [{}, { readOnly: true }, { writers: 'many' }, { inMemory: true }]) {
    const holder = open(other, options);
    await expect(db.backup(other)).rejects.toMatchObject({ code: 'LOCKED' });
    holder.close();
  }
  let latecomer;
  const onProgress = () => (latecomer ??= open(other));
  await expect(db.backup(other, { onProgress })).rejects.toMatchObject({ code: 'LOCKED' });
  latecomer.close();
  db.tree('t').set('a', 1);
  await db.backup(other);
  expect([inspect(other, {}, contentsOf), neighboursOf(other)]).toEqual([
    contentsOf(db),
    ['test.db'],
  ]);
  db.close();
});

test.each([
  [{ revision: 9 }, 'NOT_FOUND'],
  [{ pageBytes: 1000 }, 'INVALID'],
  [{ decrypt: true, key: KEY }, 'INVALID'],
  [{ password: '' }, 'INVALID'],
  [{ pasword: 'x' }, 'INVALID'],
])('bad options leave no file (%#)', async (options, code) => {
  const file = tempPath();
  await expect(open().backup(file, options)).rejects.toMatchObject({ code });
  expect(neighboursOf(file)).toEqual([]);
});

test('an abort, a close, a full disk or damage leaves the old target as it was', async () => {
  const disk = new SimulatedDisk(testSeed);
  const db = openDisk(disk);
  db.tree('t').load(pairs(9000));
  const file = tempPath();
  fs.writeFileSync(file, 'the old one');
  const expectFailure = async (backup, error) => {
    await expect(backup).rejects.toMatchObject(error);
    expect([fs.readFileSync(file, 'utf8'), neighboursOf(file)]).toEqual([
      'the old one',
      ['test.db'],
    ]);
  };

  const controller = new AbortController();
  const { signal } = controller;
  await expectFailure(db.backup(file, { signal, onProgress: () => controller.abort() }), {
    name: 'AbortError',
  });
  const image = open(db.toBytes());
  await expectFailure(image.backup(file, { onProgress: () => image.close() }), { code: 'CLOSED' });

  const small = Object.assign(new SimulatedDisk(testSeed), { capacityBytes: 50_000 });
  const staged = defaultHost.stageFile(file);
  jest.spyOn(defaultHost, 'stageFile').mockReturnValueOnce({ ...staged, device: small.open() });
  await expectFailure(db.backup(file), { code: 'IO' });

  // The cache still has the sound leaf, but it is the file that must be checked.
  expect([...db.tree('t')]).toHaveLength(9000);
  disk.flipBit(20 * 4096 + 100);
  await expectFailure(db.backup(file), { code: 'CORRUPT' });
  expect(db.readers()).toEqual([]);
});

test('a backup that is killed midway leaves the old target and the source whole', () => {
  const [source, target] = [tempPath(), tempPath()];
  const db = open(source);
  db.tree('t').load(pairs(9000, 100));
  db.close();
  fs.writeFileSync(target, 'the old one');
  const program = bundleProgram(path.join(__dirname, 'killed-backup.fixture.ts'));
  const { status, stderr } = spawnSync(process.execPath, [program, source, target], {
    encoding: 'utf8',
  });
  expect([status === 0, stderr, fs.readFileSync(target, 'utf8')]).toEqual([
    false,
    '',
    'the old one',
  ]);
  const partial = neighboursOf(target).find((name) => name.endsWith('.tmp'));
  expect(() => open(path.join(path.dirname(target), partial))).toThrow('not a Treering database');
  expect(inspect(source, {}, (reopened) => reopened.tree('t').size)).toBe(9000);
});
