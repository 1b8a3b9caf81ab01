import fc from 'fast-check';
import { zlib as nodeZlib } from '../host/zlib';
import { zlib as browserZlib } from '../host/zlib.browser';
import { defaultHost as browser } from './browser';
import { defaultHost as node } from './node';

const withCode = (code) => expect.objectContaining({ code });

describe.each([
  ['Node', node, nodeZlib, browserZlib],
  ['a browser', browser, browserZlib, nodeZlib],
])('in %s', (_, host, zlib, other) => {
  test('the CRC is the standard one, and continues from a seed', () => {
    expect(zlib.crc32(Buffer.from('123456789'), 0)).toBe(0xcbf43926);
    expect(zlib.crc32(new Uint8Array(new ArrayBuffer(0)), 7)).toBe(7);
    fc.assert(
      fc.property(fc.uint8Array(), fc.uint8Array(), (a, b) => {
        expect(zlib.crc32(b, zlib.crc32(a, 0))).toBe(other.crc32(Buffer.concat([a, b]), 0));
      }),
    );
  });

  test.each([0, 1, 63, 5000, 3_000_000])('%d bytes inflate to exactly their size', (size) => {
    const plain = Buffer.alloc(size, size > 5000 ? 0 : 'treering');
    const packed = other.deflate(plain);
    expect(plain.equals(zlib.inflate(packed, size))).toBe(true);
    for (const wrong of [size - 1, size + 1, size - 100, 2 ** 40]) {
      expect(() => zlib.inflate(packed, wrong)).toThrow(withCode('CORRUPT'));
    }
  });

  test('a damaged stream is CORRUPT', () => {
    expect(() => zlib.inflate(Uint8Array.of(255, 255), 9)).toThrow(withCode('CORRUPT'));
  });

  test('random bytes fill a long array', () => {
    expect(new Set(host.randomBytes(70_000).subarray(66_000)).size).toBeGreaterThan(200);
  });
});

test('a browser refuses files and encryption', () => {
  for (const call of ['openFile', 'stageFile', 'removeFile', 'createCipher']) {
    expect(() => browser[call]('a.db')).toThrow(withCode('INVALID'));
  }
});
