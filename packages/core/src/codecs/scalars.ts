import { type ByteWriter, copyOf, readUint32 } from '../bytes/bytes';
import { corrupt, requireRoom } from '../errors';
import {
  defineBuiltIn,
  FLOAT_BYTES,
  readFloat,
  readUint64,
  writeFloat,
  writeUint64,
  wrongType,
} from './built-in';
import type { Coder } from './codec';
import { isBytes } from './kinds';
import { readUtf8, requireRoomForText, writeUtf8 } from './utf8';

// Signed integers are stored with a bias, so that the smallest is all zeros and bytes sort as numbers.
const INT32_BIAS = 2 ** 31;
const INT64_BIAS = 2n ** 63n;

function checkWidth(id: string, actualBytes: number, expectedBytes: number): void {
  if (actualBytes === expectedBytes) return;
  throw corrupt(`a stored ${id} has ${actualBytes} bytes instead of ${expectedBytes}`);
}

function writeString(value: unknown, out: ByteWriter, maxBytes: number = Infinity): void {
  if (typeof value !== 'string') throw wrongType('string', 'a string', value);
  requireRoomForText(value, maxBytes);
  writeUtf8(value, out);
}

function writeBytes(value: unknown, out: ByteWriter, maxBytes: number = Infinity): void {
  if (!isBytes(value)) throw wrongType('bytes', 'a Uint8Array', value);
  requireRoom(value.length, maxBytes);
  out.append(value);
}

export const stringCoder: Coder<string> = defineBuiltIn<string>('string', {
  write: writeString,
  read: readUtf8,
  writePrefix: writeString,
  isUtf8: true,
});

export const bytesCoder: Coder<Uint8Array> = defineBuiltIn<Uint8Array>('bytes', {
  write: writeBytes,
  read: copyOf,
  writePrefix: writeBytes,
});

export const booleanCoder: Coder<boolean> = defineBuiltIn('boolean', {
  write(value: boolean, out: ByteWriter): void {
    if (typeof value !== 'boolean') throw wrongType('boolean', 'true or false', value);
    out.uint8(value ? 1 : 0);
  },
  read(bytes: Uint8Array, start: number, end: number): boolean {
    checkWidth('boolean', end - start, 1);
    if (bytes[start] > 1) throw corrupt('a stored boolean is neither 0 nor 1');
    return bytes[start] === 1;
  },
});

export const int32Coder: Coder<number> = defineBuiltIn('int32', {
  write(value: number, out: ByteWriter): void {
    if (typeof value !== 'number' || (value | 0) !== value) {
      throw wrongType('int32', 'an integer from -2147483648 to 2147483647', value);
    }
    out.uint32(value ^ INT32_BIAS);
  },
  read(bytes: Uint8Array, start: number, end: number): number {
    checkWidth('int32', end - start, 4);
    return readUint32(bytes, start) ^ INT32_BIAS;
  },
});

export const uint32Coder: Coder<number> = defineBuiltIn('uint32', {
  write(value: number, out: ByteWriter): void {
    if (typeof value !== 'number' || value >>> 0 !== value) {
      throw wrongType('uint32', 'an integer from 0 to 4294967295', value);
    }
    out.uint32(value);
  },
  read(bytes: Uint8Array, start: number, end: number): number {
    checkWidth('uint32', end - start, 4);
    return readUint32(bytes, start);
  },
});

export const int64Coder: Coder<bigint> = defineBuiltIn('int64', {
  write(value: bigint, out: ByteWriter): void {
    if (typeof value !== 'bigint' || value < -INT64_BIAS || value >= INT64_BIAS) {
      throw wrongType('int64', 'a bigint from -(2n ** 63n) to 2n ** 63n - 1n', value);
    }
    writeUint64(value + INT64_BIAS, out);
  },
  read(bytes: Uint8Array, start: number, end: number): bigint {
    checkWidth('int64', end - start, 8);
    return readUint64(bytes, start) - INT64_BIAS;
  },
});

export const float64Coder: Coder<number> = defineBuiltIn('float64', {
  write(value: number, out: ByteWriter): void {
    if (typeof value !== 'number' || Number.isNaN(value)) {
      throw wrongType('float64', 'a number that has a place in the order', value);
    }
    // Either way the sign bit is set first; inverting a negative number then clears it.
    if (value < 0 || Object.is(value, -0)) writeFloat(value, out, 0xff);
    else writeFloat(-value, out, 0);
  },
  read(bytes: Uint8Array, start: number, end: number): number {
    checkWidth('float64', end - start, FLOAT_BYTES);
    const value = bytes[start] < 0x80 ? readFloat(bytes, start, 0xff) : -readFloat(bytes, start, 0);
    if (Number.isNaN(value)) throw corrupt('a stored float64 is NaN');
    return value;
  },
});
