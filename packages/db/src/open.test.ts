import fs from 'node:fs';
import path from 'node:path';
import { defaultHost } from '@treering/store';
import { SimulatedDisk, tempPath, testSeed } from '@treering/testkit';
import { contentsOf, historyOf, KEY, pairs } from '@treering/testkit/copying';
import { open } from './public';

const code = (code) => expect.objectContaining({ code });
const neighboursOf = (file) => fs.readdirSync(path.dirname(file));

function fileWith(value, options = {}) {
  const file = tempPath();
  const db = open(file, options);
  db.tree('t').set('a', value);
  db.close();
  return file;
}

function valueIn(file, options = {}) {
  const db = open(file, { ...options, readOnly: true });
  try {
    expect(db.check().problems).toEqual([]);
    return db.tree('t').get('a');
  } finally {
    db.close();
  }
}

afterEach(() => jest.restoreAllMocks());

describe('open(path)', () => {
  test('it creates a file, which keeps its data and its page size', () => {
    const file = fileWith(1, { pageBytes: 512 });
    const db = open(file, { pageBytes: 8192 });
    expect([db.tree('t').get('a'), db.stats().pageBytes, db.recovery]).toEqual([1, 512, undefined]);
    db.close();
    expect(neighboursOf(file)).toEqual(['test.db']);
  });

  test.each([
    { create: false },
    { readOnly: true },
    { inMemory: true, create: false },
    { inMemory: true, readOnly: true },
  ])('with %j, a missing file is NOT_FOUND and stays missing', (options) => {
    const file = tempPath();
    expect(() => open(file, options)).toThrow(code('NOT_FOUND'));
    expect(neighboursOf(file)).toEqual([]);
  });

  test.each([{}, { inMemory: true }, { deleteOnClose: true }])(
    'with %j, a file of something else is refused and left alone',
    (options) => {
      const file = tempPath();
      fs.writeFileSync(file, 'a shopping list');
      expect(() => open(file, options)).toThrow(code('NOT_A_DATABASE'));
      expect([fs.readFileSync(file, 'utf8'), neighboursOf(file)]).toEqual([
        'a shopping list',
        ['test.db'],
      ]);
    },
  );

  test.each([
    { readonly: true },
    { pageBytes: 1000 },
    { cacheBytes: -1 },
    { durability: 'none' },
    { key: new Uint8Array(16) },
    { password: '' },
    { password: 'both', key: KEY },
    { readOnly: true, deleteOnClose: true },
    { inMemory: true, writers: 'many' },
  ])('bad options are INVALID, and create nothing (%#)', (options) => {
    const file = tempPath();
    expect(() => open(file, options)).toThrow(code('INVALID'));
    expect(neighboursOf(file)).toEqual([]);
  });
});

describe('open()', () => {
  test('each database in memory is its own', () => {
    const [first, second] = [open(), open({ pageBytes: 512 })];
    first.tree('t').set('a', 1);
    expect([second.collections(), second.stats().pageBytes]).toEqual([[], 512]);
  });

  test.each([[''], [null], [5], [['a.db']], [new URL('file:///a.db')], [{ readOnly: true }]])(
    '%p is not taken for a database in memory',
    (source) => expect(() => open(source)).toThrow(code('INVALID')),
  );
});

describe('open(path, { inMemory: true })', () => {
  test.each([{}, { key: KEY }])('the file changes at flush() and close() only (%#)', (secret) => {
    const file = fileWith(1, secret);
    const db = open(file, { ...secret, inMemory: true });
    db.tree('t').set('a', 2);
    expect(valueIn(file, secret)).toBe(1);
    db.flush();
    db.tree('t').set('a', 3);
    expect(valueIn(file, secret)).toBe(2);
    db.begin().tree('t').set('a', 'never committed');
    db.close();
    expect([valueIn(file, secret), neighboursOf(file)]).toEqual([3, ['test.db']]);
  });

  test('a new database is saved even if empty, and an unchanged one is not saved again', () => {
    const file = tempPath();
    open(file, { inMemory: true }).close();
    const staging = jest.spyOn(defaultHost, 'stageFile');
    const db = open(file, { inMemory: true, create: false });
    db.flush();
    db.close();
    expect(staging).not.toHaveBeenCalled();
  });

  test('it holds the lock, also after a save has replaced the file', () => {
    const file = fileWith(1);
    const db = open(file, { inMemory: true });
    for (const value of [2, 3]) {
      expect(() => open(file)).toThrow(code('LOCKED'));
      expect(() => open(file, { inMemory: true })).toThrow(code('LOCKED'));
      db.tree('t').set('a', value);
      db.flush();
    }
    db.close();
    const writer = open(file);
    expect(() => open(file, { inMemory: true })).toThrow(code('LOCKED'));
    writer.close();
  });

  test('a failed save leaves the old file, and the database open for another try', () => {
    const file = fileWith(1);
    const db = open(file, { inMemory: true });
    db.tree('t').set('a', 2).load(pairs(2000));
    const { stageFile } = defaultHost;
    const staging = jest.spyOn(defaultHost, 'stageFile').mockImplementation((target) => {
      const full = Object.assign(new SimulatedDisk(testSeed), { capacityBytes: 20_000 });
      return { ...stageFile(target), device: full.open() };
    });
    expect(() => db.flush()).toThrow(code('IO'));
    expect(() => db.close()).toThrow(code('IO'));
    expect([db.closed, valueIn(file)]).toEqual([false, 1]);
    expect(() => open(file)).toThrow(code('LOCKED'));
    staging.mockRestore();
    db.close();
    expect([valueIn(file), neighboursOf(file)]).toEqual([2, ['test.db']]);
  });

  test('read-only, it is a copy of that moment, beside a writer', () => {
    const file = fileWith(1);
    const writer = open(file);
    const copy = open(file, { inMemory: true, readOnly: true });
    writer.tree('t').set('a', 2);
    expect(copy.tree('t').get('a')).toBe(1);
    expect(() => copy.tree('t').set('a', 3)).toThrow(code('READ_ONLY'));
    copy.close();
    writer.close();
  });
});

describe('open(bytes) and toBytes()', () => {
  test('an image has the committed data and its history, and is a database file', () => {
    const db = open({ keepRevisions: 2 });
    db.tree('t').set('a', 1).set('a', 2).load(pairs(500));
    db.tag('tagged');
    db.begin().tree('t').set('a', 'never committed');
    const bytes = db.toBytes();
    const image = open(bytes);
    expect([historyOf(image), image.recovery, image.check().ok]).toEqual([
      historyOf(db),
      undefined,
      true,
    ]);
    const file = tempPath();
    fs.writeFileSync(file, bytes);
    expect(valueIn(file)).toBe(2);
  });

  test('it takes a Buffer, a view or an ArrayBuffer, and shares no memory with it', () => {
    const bytes = fs.readFileSync(fileWith(1));
    const padded = new Uint8Array(bytes.length + 10);
    padded.set(bytes, 3);
    const whole = new Uint8Array(bytes);
    const images = [bytes, padded.subarray(3, -7), whole.buffer].map((source) => open(source));
    for (const source of [bytes, padded, whole]) source.fill(0);
    expect(images.map((image) => image.tree('t').get('a'))).toEqual([1, 1, 1]);
  });

  test('it is read-only, unless asked to be a copy that can be changed', () => {
    const bytes = fs.readFileSync(fileWith(1));
    const before = contentsOf(open(bytes));
    expect(() => open(bytes).tree('t').set('a', 2)).toThrow(code('READ_ONLY'));
    expect(() => open(bytes).tree('missing')).toThrow(code('NOT_FOUND'));
    expect(open(bytes, { readOnly: false }).tree('t').set('a', 2).get('a')).toBe(2);
    expect(contentsOf(open(bytes))).toBe(before);
  });

  test('bytes that are empty, foreign or cut short are refused', () => {
    expect(() => open(new Uint8Array(0))).toThrow(code('NOT_A_DATABASE'));
    expect(() => open(Buffer.alloc(9000, 'text'))).toThrow(code('NOT_A_DATABASE'));
    expect(() => open(fs.readFileSync(fileWith(1)).subarray(0, -1))).toThrow(code('CORRUPT'));
  });
});

describe('deleteOnClose', () => {
  test.each([{}, { inMemory: true }])('with %j, nothing is left', (options) => {
    const file = fileWith(1);
    const db = open(file, { ...options, deleteOnClose: true });
    db.tree('t').set('a', 2);
    db.snapshot();
    db.close();
    db.close();
    expect(neighboursOf(file)).toEqual([]);
  });

  test('an open that fails deletes nothing', () => {
    const file = fileWith(1, { key: KEY });
    expect(() => open(file, { deleteOnClose: true })).toThrow(code('WRONG_KEY'));
    expect(valueIn(file, { key: KEY })).toBe(1);
  });
});
