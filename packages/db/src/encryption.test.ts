import fs from 'node:fs';
import path from 'node:path';
import { writeUint32 } from '@treering/core';
import { defaultHost, zlib } from '@treering/store';
import { HEADER_AREA_BYTES, HEADER_BYTES, SLOT_OFFSETS } from '@treering/store/records';
import { SimulatedDisk, tempFolder, testSeed } from '@treering/testkit';
import { KEY, openDisk, pairs } from '@treering/testkit/copying';
import { codecs, open } from './public';
import { scopeOf } from './session/scope';

const PAGE_BYTES = 4096;
const code = (code) => expect.objectContaining({ code });

afterEach(() => jest.restoreAllMocks());

/** Uses every way of writing, and returns the markers found in what any file was ever given. */
async function markersWritten(secret) {
  const found = new Set();
  const scan = (where, bytes) => {
    const text = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    for (const what of ['name', 'key', 'value', 'field', 'tag', 'large', 'loaded']) {
      if (text.includes(`secret-${what}`)) found.add(`${what} in ${where}`);
    }
  };
  const tap = (where, device) => {
    const write = device.write.bind(device);
    device.write = (bytes, offset) => (scan(where, bytes), write(bytes, offset));
    return device;
  };
  const { scratchDevice, stageFile, openFile } = defaultHost;
  const tapped = (where, file) => (tap(where, file.device), file);
  jest
    .spyOn(defaultHost, 'scratchDevice')
    .mockImplementation((near) => tap('scratch', scratchDevice(near)));
  jest
    .spyOn(defaultHost, 'stageFile')
    .mockImplementation((file) => tapped('staged', stageFile(file)));
  jest
    .spyOn(defaultHost, 'openFile')
    .mockImplementation((...given) => tapped('database', openFile(...given)));

  const folder = tempFolder();
  const db = open(path.join(folder, 'main.db'), { ...secret, durability: 'relaxed' });
  db.tree('secret-name').set('secret-key', { 'secret-field': 'secret-value' });
  db.hashMap('hashed').set('secret-key', 'secret-large'.padEnd(300_000));
  db.tag('secret-tag');
  const values = db.tree('loaded', { value: codecs.bytes });
  const value = Buffer.alloc(16_000, 'secret-loaded');
  values.load(Array.from({ length: 1100 }, () => ['secret-key', value]));
  values.load([['parked', Buffer.alloc(20_000, 'secret-large')]]);
  await db.compact();
  await db.backup(path.join(folder, 'copy.db'), { pageBytes: 512 });
  scan('image', db.toBytes());
  db.read(() => {
    for (const entry of fs.readdirSync(folder, { recursive: true, withFileTypes: true })) {
      // On Windows, a locked file cannot be read.
      if (!entry.isFile() || process.platform === 'win32') continue;
      scan('folder', fs.readFileSync(path.join(entry.parentPath, entry.name)));
    }
  });
  db.close();
  const held = open(path.join(folder, 'held.db'), { ...secret, inMemory: true });
  held.tree('secret-name').set('secret-key', 'secret-value');
  held.close();
  return [...found];
}

test('no key, value or name is ever written in the clear', async () => {
  expect(await markersWritten({ key: KEY })).toEqual([]);
});

test('without encryption, the same search finds them everywhere', async () => {
  const everywhere = ['name', 'key', 'value', 'field', 'tag', 'large', 'loaded'].flatMap((what) =>
    ['database', 'staged', 'image'].map((where) => `${what} in ${where}`),
  );
  const inScratch = ['key', 'loaded', 'large'].map((what) => `${what} in scratch`);
  expect(await markersWritten({})).toEqual(expect.arrayContaining([...everywhere, ...inScratch]));
});

test('a wrong, missing or unneeded secret is WRONG_KEY, and the file stays as it was', () => {
  const otherKey = KEY.map((byte, at) => byte + Number(at === 31));
  for (const [right, wrongs] of [
    [{ key: KEY }, [{}, { key: otherKey }, { password: 'hunter2' }]],
    [{ password: 'hunter2' }, [{}, { key: KEY }, { password: 'hunter3' }]],
    [{}, [{ key: KEY }, { password: 'hunter2' }]],
  ]) {
    const disk = new SimulatedDisk(testSeed);
    openDisk(disk, right).tree('t').set('a', 1);
    disk.killProcess();
    const { bytesWritten } = disk.counts;
    for (const wrong of wrongs) {
      expect(() => openDisk(disk, wrong)).toThrow(
        expect.objectContaining({
          code: 'WRONG_KEY',
          message: expect.not.stringContaining('hunter'),
        }),
      );
    }
    expect(disk.counts.bytesWritten).toBe(bytesWritten);
    expect(openDisk(disk, right).tree('t').get('a')).toBe(1);
  }
});

test('the caller may wipe its key once the database is open', async () => {
  const [key, copy] = [KEY.slice(), path.join(tempFolder(), 'copy.db')];
  const db = open({ key });
  key.fill(0);
  db.tree('t').set('a', 1);
  await db.backup(copy);
  expect(open(fs.readFileSync(copy), { key: KEY }).tree('t').get('a')).toBe(1);
});

function sampleImage() {
  const db = open({ key: KEY });
  db.tree('t').load(pairs(10));
  return db.toBytes();
}

test('no byte of the header can be changed, even with its checksum put right', () => {
  const image = sampleImage();
  for (let at = 0; at < HEADER_BYTES - 4; at++) {
    const altered = image.slice();
    for (const slot of SLOT_OFFSETS) {
      altered[slot + at] ^= 1;
      const checksumAt = slot + HEADER_BYTES - 4;
      writeUint32(altered, checksumAt, zlib.crc32(altered.subarray(slot, checksumAt), 0));
    }
    const refusal = /^(CORRUPT|WRONG_KEY|NOT_A_DATABASE|UNSUPPORTED_VERSION)$/;
    expect(() => open(altered, { key: KEY })).toThrow(code(expect.stringMatching(refusal)));
  }
});

/** As if someone had forged every checksum, so that only authentication is left to notice. */
function blindChecksums() {
  jest.spyOn(zlib, 'crc32').mockReturnValue(0);
}

test('an altered page fails authentication', () => {
  blindChecksums();
  const image = sampleImage();
  const db = open(image, { key: KEY });
  const { offset } = scopeOf(db).store.latestCatalog().find('t').header.root.address;
  // The subkey's id, the nonce and the ciphertext.
  for (const at of [39, 51, 63, 200]) {
    const altered = image.slice();
    altered[offset + at] ^= 1;
    expect(() => open(altered, { key: KEY }).tree('t').first()).toThrow('fails authentication');
  }
});

test("a lost commit's page does not pass for the one of the same place and birth", () => {
  blindChecksums();
  const base = sampleImage();
  const [lost, real] = ['lost', 'real'].map((value) => {
    const db = open(base, { key: KEY, readOnly: false });
    db.tree('t').set('a', value);
    const { address } = scopeOf(db).store.latestCatalog().find('t').header.root;
    return { image: db.toBytes(), offset: address.offset, birth: address.birth };
  });
  expect([lost.offset, lost.birth]).toEqual([real.offset, real.birth]);
  // The real envelope stays, so that only decryption can tell.
  real.image.set(lost.image.subarray(lost.offset + 39, lost.offset + PAGE_BYTES), real.offset + 39);
  const mixed = open(real.image, { key: KEY });
  expect(() => mixed.tree('t').get('a')).toThrow('fails authentication');
  expect(mixed.check().ok).toBe(false);
});

test('no nonce is used twice, after a crash or in a copy of the file', () => {
  const base = sampleImage();
  const nonces = [];
  const commitTheSame = (disk) => {
    const device = disk.open();
    const db = openDisk(disk, { key: KEY, durability: 'relaxed', log: false });
    disk.onCall = (call, offset, length) => {
      if (call === 'write' && offset >= HEADER_AREA_BYTES) written.push([offset, length]);
    };
    const written = [];
    for (let n = 0; n < 100; n++) {
      db.tree('t').set('a', n);
      for (const [offset, length] of written.splice(0)) {
        for (let page = offset; page < offset + length; page += PAGE_BYTES) {
          const nonce = Buffer.alloc(12);
          device.read(nonce, page + 24);
          nonces.push(nonce.toString('hex'));
        }
      }
    }
  };
  const disk = new SimulatedDisk(testSeed, base);
  commitTheSame(disk);
  disk.powerCut('none');
  commitTheSame(disk);
  commitTheSame(new SimulatedDisk(testSeed, base));
  expect(nonces.length).toBeGreaterThanOrEqual(900);
  expect(new Set(nonces).size).toBe(nonces.length);
});
