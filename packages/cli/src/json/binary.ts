import { endianness } from 'node:os';
import { invalid } from '../errors';
import { quoted } from '../terminal/text';

type ViewClass = (new (buffer: ArrayBuffer) => ArrayBufferView) & { BYTES_PER_ELEMENT?: number };

const VIEW_NAME = /^(DataView|Uint8ClampedArray|(Int|Uint|Float|BigInt|BigUint)(8|16|32|64)Array)$/;

/** The bytes of a binary value, little-endian. They may be the value's own. */
export function bytesOf(value: ArrayBuffer | ArrayBufferView): Buffer {
  if (!ArrayBuffer.isView(value)) return Buffer.from(value);
  const bytes = Buffer.from(value.buffer, value.byteOffset, value.byteLength);
  return littleEndian(bytes, (value as Uint8Array).BYTES_PER_ELEMENT);
}

/** A value of the binary class with this name, or nothing if there is no such class. */
export function binaryOf(className: string, base64: string): object | undefined {
  if (className === 'Buffer') return fromBase64(base64);
  if (className === 'ArrayBuffer') return new Uint8Array(fromBase64(base64)).buffer;
  const View = VIEW_NAME.test(className)
    ? (Reflect.get(globalThis, className) as ViewClass | undefined)
    : undefined;
  if (View === undefined) return undefined;
  const bytes = fromBase64(base64);
  if (bytes.length % (View.BYTES_PER_ELEMENT ?? 1) !== 0) {
    throw invalid(`${bytes.length} bytes do not make a ${className}`);
  }
  return new View(new Uint8Array(littleEndian(bytes, View.BYTES_PER_ELEMENT)).buffer);
}

/** Node's own decoders skip what they do not understand. */
export function fromBase64(text: string): Buffer {
  const bytes = Buffer.from(text, 'base64');
  if (bytes.toString('base64') === text) return bytes;
  throw invalid(`${quoted(text)} is not base64`);
}

export function fromHex(text: string): Uint8Array {
  const bytes = Buffer.from(text, 'hex');
  if (bytes.length * 2 === text.length && !/[^0-9a-f]/i.test(text)) return new Uint8Array(bytes);
  throw invalid(`${quoted(text)} is not bytes in hexadecimal, such as 00ff`);
}

function littleEndian(bytes: Buffer, elementBytes: number = 1): Buffer {
  if (elementBytes === 1 || endianness() === 'LE') return bytes;
  const copy = Buffer.from(bytes);
  return elementBytes === 2 ? copy.swap16() : elementBytes === 4 ? copy.swap32() : copy.swap64();
}
