import { Fields, must } from './bytes';

export const unsigned = (bytes: Buffer): bigint => BigInt(`0x0${bytes.toString('hex')}`);
export const inverted = (bytes: Buffer): Buffer => Buffer.from(bytes.map((byte) => ~byte));

export function readKey(fields: Fields, nested: boolean = false): unknown {
  const tag = fields.uint(1);
  const negative = tag < 0x17 || tag === 0x20;
  const body = (length: number): Buffer =>
    negative ? inverted(fields.take(length)) : fields.take(length);
  if (tag === 2 || tag === 3) return tag === 3;
  if (tag === 0x17) return 0;
  if (tag >= 0x10 && tag <= 0x1e) {
    const width = Math.abs(tag - 0x17);
    const sign = negative ? -1 : 1;
    if (width === 7) return sign * body(8).readDoubleBE();
    const doubled = body(width).readUIntBE(0, width);
    return sign * (Math.floor(doubled / 2) + (doubled % 2 ? body(8).readDoubleBE() : 0));
  }
  if (tag === 0x20 || tag === 0x21) {
    const length = body(1).readUInt8();
    return (negative ? -1n : 1n) * unsigned(body(length === 255 ? body(2).readUInt16BE() : length));
  }
  if (tag === 0x40) return new Date(readKey(fields) as number);
  if (tag === 0x30 || tag === 0x50) {
    const bytes = nested ? unescaped(fields) : fields.take();
    return tag === 0x30 ? bytes.toString() : new Uint8Array(bytes);
  }
  must(tag === 0x60, 'a known key tag');
  const elements: unknown[] = [];
  while (nested ? fields.peek() !== 0 : !fields.done) elements.push(readKey(fields, true));
  if (nested) fields.take(1);
  return elements;
}

function unescaped(fields: Fields): Buffer {
  const bytes: number[] = [];
  for (let byte = fields.uint(1); byte !== 0; byte = fields.uint(1))
    bytes.push(byte === 1 ? fields.uint(1) - 1 : byte);
  return Buffer.from(bytes);
}

export function splitPair(pair: Buffer): [Buffer, Buffer] {
  const fields = new Fields(pair);
  const key: number[] = [];
  for (;;) {
    const byte = fields.uint(1);
    if (byte !== 0) {
      key.push(byte);
      continue;
    }
    const tag = fields.uint(1);
    must([1, 4, 6].includes(tag), 'bounds are never stored');
    if (tag !== 1) key.push(0);
    if (tag !== 6) return [Buffer.from(key), fields.take()];
    key.push(fields.uint(1));
  }
}
