import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { writeUint16, writeUint32 } from '@treering/core';
import { open, type OpenOptions } from '@treering/db';
import { zlib } from '@treering/store';
import { SLOT_OFFSETS } from '@treering/store/records';
import { bundleProgram, Random, tempFolder, tempPath, testSeed } from '@treering/testkit';
import { outcomeOf } from './sample.fixture';

const MODES: OpenOptions[] = [{}, { readOnly: true }, { writers: 'many' }, { inMemory: true }];
const text = (content: string) => new TextEncoder().encode(content);

function closedFile(pageBytes = 4096): Uint8Array {
  const file = tempPath();
  const db = open(file, { pageBytes });
  db.tree('tree').set('key', 'value');
  db.close();
  return new Uint8Array(fs.readFileSync(file));
}

function withHeaderField(at: number, value: number, slots = SLOT_OFFSETS): Uint8Array {
  const bytes = closedFile();
  for (const slot of slots) {
    writeUint16(bytes, slot + at, value);
    writeUint32(bytes, slot + 508, zlib.crc32(bytes.subarray(slot, slot + 508), 0));
  }
  return bytes;
}

function expectRefusal(bytes: Uint8Array, code: string, message: RegExp): void {
  const file = tempPath();
  fs.writeFileSync(file, bytes);
  for (const options of [...MODES, { deleteOnClose: true }]) {
    const error = outcomeOf(() => open(file, options));
    expect([options, error]).toMatchObject([options, { code }]);
    expect((error as Error).message).toMatch(message);
    expect((error as Error).message).toContain(file);
    expect(fs.readFileSync(file).equals(bytes)).toBe(true);
    expect([options, fs.readdirSync(path.dirname(file))]).toEqual([options, ['test.db']]);
  }
  if (bytes.length > 0) expect(outcomeOf(() => open(bytes))).toMatchObject({ code });
}

describe('a refusal says why, and leaves the file and its folder as they were', () => {
  it.each<[string, Uint8Array]>([
    ['one letter', text('x')],
    ['text', text('name,city\nada,London\n')],
    ['text that starts with the name', text('TREERING notes\n')],
    ['an SQLite header', text('SQLite format 3\0'.padEnd(8192, '\0'))],
    ['noise', new Random(testSeed).bytes(50_000)],
    ['a long run of zeros', new Uint8Array(50_000)],
    ['zeros and then data', text('data'.padStart(2000, '\0'))],
  ])('%s', (name, bytes) => {
    if (name.endsWith('the name')) expectRefusal(bytes, 'UNSUPPORTED_VERSION', /format version/);
    else expectRefusal(bytes, 'NOT_A_DATABASE', /is not a Treering database/);
  });

  it('a newer format, in both headers or in one', () => {
    expectRefusal(withHeaderField(8, 2), 'UNSUPPORTED_VERSION', /format version 2.*Upgrade/);
    expectRefusal(withHeaderField(8, 2, [4096]), 'UNSUPPORTED_VERSION', /format version 2/);
  });

  it('an unknown feature', () => {
    expectRefusal(withHeaderField(10, 0x100), 'UNSUPPORTED_VERSION', /a feature.*Upgrade/);
  });

  it.each([512, 65536])('two torn headers, with pages of %i bytes', (pageBytes) => {
    const bytes = closedFile(pageBytes);
    for (const slot of SLOT_OFFSETS) bytes.fill(0, slot + 40, slot + 512);
    expectRefusal(bytes, 'CORRUPT', /both headers .* are damaged/);
  });

  it.each([100, 512, 4096, 4608, 8192, -4096, -1])('a file cut short at byte %i', (end) => {
    expectRefusal(closedFile().slice(0, end), 'CORRUPT', end === 100 ? /damaged/ : /cut short/);
  });

  it.each(MODES)('a directory and a missing folder, with %j', (options) => {
    const folder = tempFolder();
    expect(() => open(folder, options)).toThrow(/directory|folder/);
    expect(outcomeOf(() => open(path.join(folder, 'no', 'test.db'), options))).toMatchObject({
      code: 'NOT_FOUND',
      message: expect.stringMatching(/folder .* does not exist/),
    });
    expect(fs.readdirSync(folder)).toEqual([]);
  });

  it.each([{ readOnly: true }, { create: false }])(
    'a missing or empty file, with %j',
    (options) => {
      const file = tempPath();
      expect(outcomeOf(() => open(file, options))).toMatchObject({ code: 'NOT_FOUND' });
      expect(fs.readdirSync(path.dirname(file))).toEqual([]);
      fs.writeFileSync(file, '');
      expect(outcomeOf(() => open(file, options))).toMatchObject({ code: 'NOT_FOUND' });
      expect(fs.readdirSync(path.dirname(file))).toEqual(['test.db']);
      expect(fs.statSync(file).size).toBe(0);
    },
  );

  (process.platform === 'win32' ? it.skip : it)('no permission', () => {
    const [folder, bytes] = [tempFolder(), closedFile()];
    const [hidden, fixed, absent] = ['hidden', 'fixed', 'absent'].map((n) => path.join(folder, n));
    fs.writeFileSync(hidden, bytes, { mode: 0o000 });
    fs.writeFileSync(fixed, bytes, { mode: 0o444 });
    fs.chmodSync(folder, 0o555);
    const attempts = [
      [hidden, true],
      [fixed, false],
      [absent, false],
      [fixed, true],
    ];
    const program = bundleProgram(path.join(__dirname, 'open-as-nobody.fixture.ts'));
    let output: string;
    try {
      const parameters = [program, tempPath(), JSON.stringify(attempts)];
      output = execFileSync(process.execPath, parameters, { encoding: 'utf8' });
    } finally {
      fs.chmodSync(folder, 0o700);
    }
    const denied = (pattern: RegExp) => ({ code: 'IO', message: expect.stringMatching(pattern) });
    expect(JSON.parse(output)).toEqual([
      denied(/read .*hidden: permission is denied/),
      denied(/write .*fixed: permission is denied.*readOnly/),
      denied(/create .*absent: permission is denied/),
      { ok: true, value: 'value' },
    ]);
    expect(fs.readdirSync(folder).sort()).toEqual(['fixed', 'hidden']);
    expect(fs.readFileSync(fixed).equals(bytes)).toBe(true);
  });
});

it('takes an empty file for a new database', () => {
  const file = tempPath();
  fs.writeFileSync(file, '');
  const db = open(file);
  db.tree('tree').set('key', 'value');
  expect(db.check().ok).toBe(true);
  db.close();
});

describe.each([512, 4096, 65536])('with pages of %i bytes', (pageBytes) => {
  it.each(SLOT_OFFSETS)('a torn header at %i loses nothing, and a writer mends it', (slot) => {
    const file = tempPath();
    fs.writeFileSync(file, closedFile(pageBytes).fill(0, slot + 20, slot + 512));
    for (const readOnly of [true, false]) {
      const db = open(file, { readOnly });
      expect(db.tree('tree').get('key')).toBe('value');
      expect(db.recovery).toMatchObject({ damagedHeader: true });
      expect(db.check().problems).toMatchObject(readOnly ? [{ kind: 'header' }] : []);
      db.close();
    }
  });
});
