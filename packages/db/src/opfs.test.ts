// Faults that a real browser shows only by chance. `npm run check:browser` tests the rest in Chromium.
import { MemoryDevice } from '@treering/store';
import { open } from './open';
import { openOpfs } from './opfs';

const refusal = (name) => Object.assign(new Error(name), { name });
let file, handle, held, createHandle;

beforeEach(() => {
  file = new MemoryDevice();
  held = new Set();
  handle = {
    read: (target, { at }) => file.read(target, at),
    write: (source, { at }) => (file.write(source, at), source.length),
    flush: jest.fn(),
    getSize: () => file.size(),
    truncate: (size) => file.truncate(size),
    close: jest.fn(),
  };
  createHandle = jest.fn(async () => handle);
  const getFileHandle = async () => ({ createSyncAccessHandle: createHandle });
  const request = async (name, _, whileHeld) => {
    if (held.has(name)) return whileHeld(null);
    held.add(name);
    await whileHeld({});
    held.delete(name);
  };
  const value = { locks: { request }, storage: { getDirectory: async () => ({ getFileHandle }) } };
  Object.defineProperty(globalThis, 'navigator', { value, configurable: true });
  globalThis.FileSystemSyncAccessHandle = class {};
});

async function expectReleased() {
  await new Promise(setImmediate);
  expect([...held]).toEqual([]);
}

test('a commit is flushed before it returns or resolves', async () => {
  using db = await openOpfs('app.db');
  const tree = db.tree('t');
  const write = jest.spyOn(handle, 'write');
  for (const commit of [() => tree.set(1, 1), () => db.writeAsync((tx) => tree.in(tx).set(2, 2))]) {
    handle.flush.mockClear();
    await commit();
    const [written, flushed] = [write, handle.flush].map((f) => f.mock.invocationCallOrder.at(-1));
    expect(flushed).toBeGreaterThan(written);
  }
});

test.each([
  ['short', (length) => length - 1],
  ['empty', () => 0],
  ["answered with an error's number", () => 2 ** 32 - 8],
])('a write that is %s is IO, and loses no earlier commit', async (_, countOf) => {
  const db = await openOpfs('app.db');
  const tree = db.tree('t').set('kept', 1);
  jest.spyOn(handle, 'write').mockImplementationOnce((source) => countOf(source.length));
  expect(() => tree.set('lost', 2)).toThrow(expect.objectContaining({ code: 'IO' }));
  expect(() => tree.set('later', 3)).toThrow(expect.objectContaining({ code: 'IO' }));
  db.close();
  await expectReleased();
  expect([...open(file.toBytes()).tree('t')]).toEqual([['kept', 1]]);
});

test("a read that is answered with an error's number is IO", async () => {
  using db = await openOpfs('app.db');
  const tree = db.tree('t').set('large', new Uint8Array(50_000));
  db.clearCache();
  jest.spyOn(handle, 'read').mockReturnValueOnce(2 ** 32 - 8);
  expect(() => tree.get('large')).toThrow(expect.objectContaining({ code: 'IO' }));
});

test('it waits for the access handle of a worker that has just ended', async () => {
  createHandle.mockRejectedValueOnce(refusal('NoModificationAllowedError'));
  (await openOpfs('app.db', { lockTimeoutMs: 0 })).close();
  expect(createHandle).toHaveBeenCalledTimes(2);
});

test.each([
  ['IO', () => createHandle.mockRejectedValue(refusal('SecurityError')), 0],
  ['INVALID', () => (handle.getSize = async () => 0), 1],
  ['NOT_A_DATABASE', () => file.write(Buffer.from('a letter '.repeat(2000)), 0), 1],
])('a failure to open with %s keeps neither lock nor handle', async (code, spoil, closes) => {
  spoil();
  await expect(openOpfs('app.db')).rejects.toMatchObject({ code });
  await expectReleased();
  expect(handle.close).toHaveBeenCalledTimes(closes);
});

test.each([
  [''],
  ['..'],
  ['a/b.db'],
  [undefined],
  ['app.db', null],
  ['app.db', { password: 'secret' }],
  ['app.db', { pageBytes: 3 }],
  ['app.db', { lockTimeoutMs: -1 }],
])('bad arguments are refused before any file is touched: %j', async (...args) => {
  await expect(openOpfs(...args)).rejects.toMatchObject({ code: 'INVALID' });
  expect(createHandle).not.toHaveBeenCalled();
});
