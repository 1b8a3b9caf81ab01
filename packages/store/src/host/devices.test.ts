import fs from 'node:fs';
import os from 'node:os';
import util from 'node:util';
import fc from 'fast-check';
import { tempPath } from '@treering/testkit';
import { nodeFile } from '../system/files';
import { FileDevice } from './file-device';
import { MemoryDevice } from './memory-device';

const realFile = () => nodeFile(fs.openSync(tempPath(), 'w+'));
const failure = (code) => Object.assign(new Error(code), { code });
const withCode = (code) => expect.objectContaining({ code });

function awkwardFile() {
  const file = realFile();
  let calls = 0;
  const shorten = (transfer) => (bytes, start, length, offset) => {
    if (++calls % 3 === 0) throw failure('EINTR');
    return transfer(bytes, start, Math.ceil(length / 2), offset);
  };
  return { ...file, read: shorten(file.read), write: shorten(file.write) };
}

describe.each([
  ['memory', () => new MemoryDevice()],
  ['a file', () => new FileDevice('f', realFile())],
  ['a file with short and interrupted transfers', () => new FileDevice('f', awkwardFile())],
])('a device on %s', (_, create) => {
  test('behaves as an array of bytes', () => {
    const step = fc.tuple(
      fc.constantFrom('read', 'write', 'cut'),
      fc.nat(600_000),
      fc.nat(300_000),
    );
    const property = fc.property(fc.array(step), (steps) => {
      const device = create();
      const model = Buffer.alloc(900_000);
      let size = 0;
      for (const [index, [kind, offset, length]] of steps.entries()) {
        const bytes = Buffer.alloc(length, `${index}abcdef`);
        if (kind === 'write') {
          device.write(bytes, offset);
          model.set(bytes, offset);
          bytes.fill(0);
          if (length > 0) size = Math.max(size, offset + length);
        } else if (kind === 'cut') {
          device.truncate((size = offset));
          model.fill(0, size);
        } else {
          const got = bytes.subarray(0, device.read(bytes, offset));
          expect(got.equals(model.subarray(offset, Math.min(size, offset + length)))).toBe(true);
        }
        expect(device.size()).toBe(size);
      }
      device.close();
    });
    fc.assert(property, { numRuns: 50 });
  });

  // NTFS would fill the gap with real zeros.
  (process.platform === 'win32' ? test.skip : test)('reaches past 2^31 and 2^32', () => {
    const device = create();
    for (const offset of [2 ** 31 - 1, 2 ** 32 - 1, 2 ** 32 + 9]) {
      device.write(Uint8Array.of(1, 2, 3), offset);
      const got = new Uint8Array(4);
      expect(device.read(got, offset)).toBe(3);
      expect([...got]).toEqual([1, 2, 3, 0]);
    }
    device.truncate(2 ** 32 + 1);
    expect(device.size()).toBe(2 ** 32 + 1);
    device.close();
  });

  test('refuses bad offsets, and everything once closed', async () => {
    const device = create();
    const byte = new Uint8Array(1);
    for (const offset of [-1, 0.5, NaN, 2 ** 53]) {
      expect(() => device.write(byte, offset)).toThrow(withCode('IO'));
    }
    device.sync();
    await device.syncAsync();
    device.close();
    device.close();
    for (const call of ['read', 'write'])
      expect(() => device[call](byte, 0)).toThrow(withCode('CLOSED'));
    for (const call of ['sync', 'size', 'truncate'])
      expect(() => device[call](0)).toThrow(withCode('CLOSED'));
    await expect(device.syncAsync()).rejects.toEqual(withCode('CLOSED'));
  });
});

test('a memory device copies in and out', () => {
  const initial = Buffer.from([1, 2]);
  const device = new MemoryDevice(initial);
  initial.fill(9);
  device.toBytes().fill(9);
  expect([...device.toBytes()]).toEqual([1, 2]);
});

test('a failed sync names the file, keeps its cause and is not repeated', () => {
  const cause = failure('ENOSPC');
  const sync = jest.fn(() => {
    throw cause;
  });
  const device = new FileDevice('app.db', { sync });
  expect(() => device.sync()).toThrow(
    expect.objectContaining({ code: 'IO', cause, message: expect.stringMatching(/app.db.*full/) }),
  );
  expect(sync).toHaveBeenCalledTimes(1);
});

test('a write that makes no progress fails instead of hanging', () => {
  const device = new FileDevice('f', { write: () => 0 });
  expect(() => device.write(new Uint8Array(1), 0)).toThrow(withCode('IO'));
});

test('the descriptor stays open until a sync in flight has ended', async () => {
  const close = jest.fn();
  const device = new FileDevice('f', { close, syncAsync: async () => {} });
  const synced = device.syncAsync();
  device.close();
  expect(close).not.toHaveBeenCalled();
  await synced;
  expect(close).toHaveBeenCalledTimes(1);
});

(process.platform === 'win32' ? test.skip : test)('a used-up quota is known by its number', () => {
  const errno = -os.constants.errno.EDQUOT;
  // Node reports it in the one form from its native code, and in the other from JavaScript.
  for (const code of [util.getSystemErrorName(errno), 'UNKNOWN']) {
    const sync = () => {
      throw Object.assign(new Error(code), { code, errno });
    };
    expect(() => new FileDevice('app.db', { sync }).sync()).toThrow(/quota is used up/);
  }
});
