import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { open } from '@treering/db';
import { tempFolder } from '@treering/testkit';
import { TreeringLevel } from './index';

const opened = [];

async function level(location = tempFolder(), options = undefined) {
  const db = new TreeringLevel(location, options);
  opened.push(db);
  await db.open();
  return db;
}

/** Looks at the file through Treering's own API, beside the adapter. */
function inFile(location, look) {
  const db = open(path.join(location, 'treering.db'), { readOnly: true });
  try {
    return look(db);
  } finally {
    db.close();
  }
}

const revisionOf = (db) => inFile(db.location, (file) => file.revision);
const keyOf = (index) => String(index).padStart(5, '0');
const fill = (db, count, value = 'v'.repeat(95)) =>
  db.batch(
    Array.from({ length: count }, (_, index) => ({ type: 'put', key: keyOf(index), value })),
  );
const causedBy = (code) => ({ code: 'LEVEL_DATABASE_NOT_OPEN', cause: { code } });

afterEach(async () => {
  jest.restoreAllMocks();
  for (const db of opened.splice(0)) await db.close();
});

test("it creates nested folders, takes classic-level's options and keeps its data", async () => {
  const location = path.join(tempFolder(), 'a', 'b');
  const options = { valueEncoding: 'json', cacheSize: 0, compression: false, maxOpenFiles: 9 };
  const db = await level(location, options);
  const unawaited = db.put('k', { n: 1 });
  await db.close();
  await unawaited;
  await db.open();
  expect(await db.get('k', { fillCache: false })).toEqual({ n: 1 });
  expect(inFile(location, (file) => file.check().problems)).toEqual([]);
});

test('a second instance is LEVEL_LOCKED, unless both are multithreading', async () => {
  const { location } = await level();
  await expect(level(location)).rejects.toMatchObject(causedBy('LEVEL_LOCKED'));
  await expect(TreeringLevel.destroy(location)).rejects.toMatchObject({ code: 'LEVEL_LOCKED' });

  const a = await level(tempFolder(), { multithreading: true });
  const b = await level(a.location, { multithreading: true });
  await Promise.all([a.put('a', '1', { sync: true }), b.put('b', '2')]);
  expect([await a.get('b'), await b.get('a')]).toEqual(['2', '1']);
  await Promise.all([a.close(), b.close()]);
});

describe.each([
  ['plain', {}],
  ['encrypted', { storage: { key: new Uint8Array(32) } }],
])('a location that is open, and %s', (_, options) => {
  const shared = { ...options, multithreading: true };

  test.each([
    ['with multithreading', shared, options],
    ['without multithreading', options, shared],
  ])('%s keeps out the other sort, destroy and repair', async (_, own, other) => {
    const db = await level(path.join(tempFolder(), 'db'), own);
    const { location } = db;
    await db.put('a', '1');
    await expect(level(location, other)).rejects.toMatchObject(causedBy('LEVEL_LOCKED'));
    await expect(TreeringLevel.destroy(location)).rejects.toMatchObject({ code: 'LEVEL_LOCKED' });
    await expect(TreeringLevel.repair(location)).rejects.toMatchObject({ code: 'LEVEL_LOCKED' });
    await db.put('b', '2');
    await db.close();
    expect(fs.readdirSync(location)).toEqual(['treering.db']);

    const next = await level(location, other);
    expect(await next.values().all()).toEqual(['1', '2']);
    await next.close();
    await TreeringLevel.destroy(location);
    expect(fs.existsSync(location)).toBe(false);
  });
});

test('what a killed instance leaves keeps nobody out', async () => {
  const db = await level();
  await db.put('a', '1');
  const [first, second] = [tempFolder(), tempFolder()];
  const isFile = (name) => fs.statSync(path.join(db.location, name)).isFile();
  for (const name of fs.readdirSync(db.location).filter(isFile)) {
    for (const copy of [first, second])
      fs.copyFileSync(path.join(db.location, name), path.join(copy, name));
  }
  await level(first, { multithreading: true });
  expect(await (await level(first, { multithreading: true })).get('a')).toBe('1');
  await TreeringLevel.destroy(second);
  expect(fs.existsSync(second)).toBe(false);
});

test('destroy leaves a file that is no database', async () => {
  const file = path.join(tempFolder(), 'treering.db');
  fs.writeFileSync(file, 'a letter '.repeat(2000));
  await expect(TreeringLevel.destroy(path.dirname(file))).rejects.toMatchObject({
    code: 'LEVEL_CORRUPTION',
  });
  expect(fs.existsSync(file)).toBe(true);
});

describe.each([false, true])('with multithreading %s, a removed file refuses', (multithreading) => {
  test.each([
    ['put', (db) => db.put('b', '2')],
    ['a synced put', (db) => db.put('b', '2', { sync: true })],
    ['del', (db) => db.del('a')],
    ['a batch', (db) => db.batch().put('b', '2').write()],
    ['clear', (db) => db.clear()],
  ])('%s', async (_, write) => {
    const db = await level(tempFolder(), { multithreading });
    await db.put('a', '1', { sync: true });
    fs.rmSync(path.join(db.location, 'treering.db'));
    await expect(write(db)).rejects.toMatchObject({
      code: 'LEVEL_IO_ERROR',
      message: expect.stringContaining('removed'),
    });
    expect(await db.iterator().all()).toEqual([['a', '1']]);
  });
});

test("LevelDB's own folder is refused and left alone", async () => {
  const location = tempFolder();
  fs.writeFileSync(path.join(location, 'CURRENT'), 'MANIFEST-000002\n');
  await expect(level(location)).rejects.toMatchObject(causedBy('LEVEL_NOT_SUPPORTED'));
  expect(fs.readdirSync(location)).toEqual(['CURRENT']);
});

test('concurrent writes share a commit, in order, and a refused one fails alone', async () => {
  const db = await level();
  const before = revisionOf(db);
  const results = await Promise.allSettled([
    db.put('gone', '1'),
    db.clear(),
    db.put('a', '1'),
    db.batch([
      { type: 'put', key: 'half', value: '1' },
      { type: 'put', key: 'é'.repeat(8193), value: '1' },
    ]),
    db.put('a', '2', { sync: true }),
  ]);
  expect(results.map(({ reason }) => reason?.code).join()).toBe(',,,LEVEL_INVALID_KEY,');
  expect(await db.iterator().all()).toEqual([['a', '2']]);
  expect(revisionOf(db)).toBe(before + 1);
  expect(await db.get('k'.repeat(100_000))).toBeUndefined();
});

test('a write is synced before it resolves with sync, and soon after without', async () => {
  const db = await level();
  await db.put('first', '0', { sync: true });
  const spies = ['fdatasync', 'fsync', 'fdatasyncSync', 'fsyncSync'].map((n) => jest.spyOn(fs, n));
  const syncs = () => spies.reduce((sum, spy) => sum + spy.mock.calls.length, 0);
  await db.put('a', '1', { sync: true });
  await db.batch().put('b', '2').write({ sync: true });
  expect(syncs()).toBe(2);
  await db.put('c', '3');
  expect(syncs()).toBe(2);
  while (syncs() === 2) await sleep(50);
});

test('a buffer may be reused as soon as the call returns', async () => {
  const db = await level(tempFolder(), { keyEncoding: 'buffer', valueEncoding: 'view' });
  const buffer = Buffer.from('a');
  const put = db.put(buffer, buffer);
  const batch = db.batch().put(buffer.fill('b'), buffer);
  buffer.fill('c');
  await Promise.all([put, batch.write()]);
  (await db.get('a')).fill(0);
  const text = { keyEncoding: 'utf8', valueEncoding: 'utf8' };
  expect((await db.iterator(text).all()).join(' ')).toBe('a,a b,b');
});

test('text and bytes convert as they do for Buffer', async () => {
  const db = await level();
  await db.put('\ud800', Buffer.from([0xef, 0xbb, 0xbf, 0xff]), { valueEncoding: 'buffer' });
  expect(await db.iterator().all()).toEqual([['\ufffd', '\ufeff\ufffd']]);
});

test('iterators keep their revision through rewrites, with no cache', async () => {
  const db = await level(tempFolder(), { cacheSize: 0 });
  await fill(db, 2000);
  await db.put(keyOf(1000), 'é'.repeat(50_000));
  const expected = (await db.iterator().all()).reverse();
  const iterator = db.iterator({ reverse: true, highWaterMarkBytes: 20_000 });
  const seen = [];
  for (let part; (part = await iterator.nextv(1000)).length > 0;) {
    expect(part.length).toBeLessThanOrEqual(201);
    seen.push(...part);
    await fill(db, 2000, String(seen.length));
  }
  expect(seen).toEqual(expected);
});

test('a scan as text agrees with one as bytes, whatever its leaves hold', async () => {
  const db = await level();
  const prefixes = ['ascii/', 'é/', 'x'.repeat(200)];
  const odd = { 100: 'é', 200: 'large'.repeat(2000), 300: '' };
  const batch = db.batch();
  for (const prefix of prefixes) {
    for (let n = 0; n < 400; n++) batch.put(prefix + keyOf(n), odd[n] ?? `value ${n}`.repeat(5));
  }
  await batch.put(`b${'y'.repeat(150)}`, 'a long suffix').write();
  const raw = await db.iterator({ keyEncoding: 'buffer', valueEncoding: 'buffer' }).all();
  const expected = raw.map((entry) => entry.map(String));
  expect(await db.iterator().all()).toEqual(expected);
  expect(await db.iterator({ reverse: true }).all()).toEqual(expected.reverse());
});

test('a loop of reads lets a queued write through', async () => {
  const db = await level();
  const put = db.put('flag', 'set');
  let reads = 0;
  while (reads < 10_000 && !(await db.get('flag'))) reads++;
  expect(reads).toBeLessThan(10_000);
  await put;
});

test('approximateSize, compactRange, getProperty and destroy', async () => {
  const db = await level(path.join(tempFolder(), 'db'));
  const fileBytes = () => JSON.parse(db.getProperty('treering.stats')).fileBytes;
  await fill(db, 5000);
  expect(await db.approximateSize(keyOf(1000), keyOf(3000))).toBe(2000 * 100);
  const before = fileBytes();
  await Promise.all([db.clear({ gte: keyOf(10) }), db.compactRange('a', 'z'), db.put('z', '1')]);
  expect(fileBytes()).toBeLessThan(before / 4);
  expect((await db.keys().all()).length).toBe(11);
  expect(db.getProperty('leveldb.stats')).toBe('');
  await db.close();
  await TreeringLevel.repair(db.location);
  await TreeringLevel.destroy(db.location);
  expect(fs.existsSync(db.location)).toBe(false);
});

test('damage is LEVEL_CORRUPTION, never wrong data', async () => {
  const db = await level();
  await fill(db, 500);
  await db.close();
  const file = path.join(db.location, 'treering.db');
  const bytes = fs.readFileSync(file);
  bytes[bytes.indexOf('v'.repeat(95))] ^= 1;
  fs.writeFileSync(file, bytes);
  const corruption = { code: 'LEVEL_CORRUPTION' };
  await expect(TreeringLevel.repair(db.location)).rejects.toMatchObject(corruption);
  await db.open();
  await expect(db.values().all()).rejects.toMatchObject(corruption);
  await expect(db.getMany([...Array(500).keys()].map(keyOf))).rejects.toMatchObject(corruption);
});
