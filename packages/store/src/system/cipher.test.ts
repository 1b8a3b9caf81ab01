import { createDecipheriv, createHmac, hkdfSync, scryptSync } from 'node:crypto';
import { createCipher, deriveKeys, GcmCipher } from './cipher';

const key = new Uint8Array(32).fill(7);
const plain = Buffer.from('the only copy');
const associated = Uint8Array.of(1, 2, 3);
const withCode = (code) => expect.objectContaining({ code });
const hex = (bytes) => Buffer.from(bytes).toString('hex');
const flipped = (bytes, at) => Uint8Array.from(bytes, (byte, i) => (i === at ? byte ^ 1 : byte));

test('another handle opens a record, unless any byte was altered', () => {
  const first = createCipher({ key });
  const second = createCipher({ key }, first.keyInfo);
  const { sealed, tag } = first.seal(plain, associated);
  expect(sealed.length).toBe(plain.length + first.overheadBytes);
  const parts = [sealed, associated, tag];
  expect(hex(second.open(...parts))).toBe(hex(plain));
  parts.forEach((part, index) => {
    for (let at = 0; at < part.length; at++) {
      expect(second.open(...parts.with(index, flipped(part, at)))).toBeUndefined();
      expect(second.open(...parts.with(index, part.subarray(0, at)))).toBeUndefined();
    }
  });
});

test('the bytes are as documented', () => {
  const cipher = createCipher({ password: 'pw' });
  const info = cipher.keyInfo;
  expect([...info.subarray(0, 4)]).toEqual([2, 15, 8, 3]);
  const master = scryptSync('pw', info.subarray(4, 32), 32, {
    N: 2 ** 15,
    r: 8,
    p: 3,
    maxmem: 2 ** 27,
  });
  const derive = (label, size) =>
    Buffer.from(hkdfSync('sha256', master, info.subarray(0, 32), label, size));
  const hmac = (label, bytes) => createHmac('sha256', derive(label, 32)).update(bytes).digest();
  expect(hex(info.subarray(32))).toBe(hex(derive('treering check', 16)));
  expect(hex(cipher.authenticate(plain))).toBe(hex(hmac('treering header', plain).subarray(0, 16)));

  const { sealed, tag } = cipher.seal(plain, associated);
  const subkey = hmac('treering records', sealed.subarray(0, 12));
  const decipher = createDecipheriv('aes-256-gcm', subkey, sealed.subarray(12, 24));
  decipher.setAAD(associated).setAuthTag(tag);
  expect(hex(decipher.update(sealed.subarray(24))) + hex(decipher.final())).toBe(hex(plain));
});

test('handles on copies of one file share no subkey or nonce, and subkeys are retired', () => {
  const keys = deriveKeys({ key });
  const records = [1, 2].flatMap(() => {
    const cipher = new GcmCipher(keys, 300);
    return Array.from({ length: 900 }, () => cipher.seal(plain, associated));
  });
  expect(new Set(records.map(({ sealed }) => hex(sealed.subarray(0, 12)))).size).toBe(6);
  expect(new Set(records.map(({ sealed }) => hex(sealed.subarray(12, 24)))).size).toBe(1800);
  const reader = new GcmCipher(keys);
  expect(records.every(({ sealed, tag }) => reader.open(sealed, associated, tag))).toBe(true);
});

test('a password matches in any normal form, and nothing else does', () => {
  const { keyInfo } = createCipher({ password: 'caf\u00e9' });
  expect(createCipher({ password: 'cafe\u0301' }, keyInfo).keyInfo).toEqual(keyInfo);
  expect(() => createCipher({ password: 'cafe' }, keyInfo)).toThrow(withCode('WRONG_KEY'));
  expect(() => createCipher({ key }, keyInfo)).toThrow(/with a password, not a key/);
  const other = createCipher({ key }).keyInfo;
  expect(() => createCipher({ key: flipped(key, 0) }, other)).toThrow(withCode('WRONG_KEY'));
});

test.each([
  { password: '' },
  { password: 5 },
  { password: 'a\ud800' },
  { key: key.subarray(1) },
  { key: 'k'.repeat(32) },
])('the secret %j is refused', (secret) =>
  expect(() => createCipher(secret)).toThrow(withCode('INVALID')),
);

test.each([[[40, 8, 1]], [[0, 8, 1]], [[15, 0, 1]], [[15, 8, 0]], [[18, 8, 255]], [[16, 1, 1]]])(
  'the stored cost %j is refused before any work',
  (cost) => {
    const keyInfo = new Uint8Array(48);
    keyInfo.set([2, ...cost]);
    expect(() => createCipher({ password: 'pw' }, keyInfo)).toThrow(withCode('CORRUPT'));
  },
);
