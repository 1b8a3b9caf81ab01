import { Fields, must, times } from './bytes';
import { inverted, readKey, unsigned } from './keys';

type Shapes = string[][];

export function decode(id: string, bytes: Buffer, shapes: Shapes): unknown {
  switch (id) {
    case 'string':
      return bytes.toString();
    case 'json':
      return JSON.parse(bytes.toString());
    case 'boolean':
      return bytes[0] === 1;
    case 'uint32':
      return bytes.readUInt32BE();
    case 'int32':
      return bytes.readUInt32BE() - 2 ** 31;
    case 'int64':
      return bytes.readBigUInt64BE() - 2n ** 63n;
    case 'float64':
      return bytes.readUInt8() > 127 ? -bytes.readDoubleBE() : inverted(bytes).readDoubleBE();
    case 'key':
      return readKey(new Fields(bytes));
    case 'value':
      if (bytes[0] !== 0xc1) return item(new Fields(bytes), shapes);
      if (bytes[1] === 0) return Buffer.from(bytes.subarray(2));
      return graph(item(new Fields(bytes.subarray(2)), shapes) as object[]);
    default:
      return new Uint8Array(bytes);
  }
}

function item(fields: Fields, shapes: Shapes): unknown {
  const first = fields.uint(1);
  const next = (): unknown => item(fields, shapes);
  const pairs = (count: number): object => Object.fromEntries(times(count, () => [next(), next()]));
  const sizeFrom = (base: number): number => fields.uint(2 ** (first - base));
  if (first < 0x40) return first;
  if (first < 0x80) {
    const names = shapes[first - 0x40 + (first < 0x60 ? 0 : 32 * fields.uint(1))];
    must(names, 'a known shape');
    return Object.fromEntries(names.map((name) => [name, next()]));
  }
  if (first < 0x90) return pairs(first - 0x80);
  if (first < 0xa0) return times(first - 0x90, next);
  if (first < 0xc0) return fields.take(first - 0xa0).toString();
  must(first !== 0xc1 && first !== 0xca, 'a known item');
  if (first === 0xc0) return null;
  if (first <= 0xc3) return first === 0xc3;
  if (first <= 0xc6) return new Uint8Array(fields.take(sizeFrom(0xc4)));
  if (first <= 0xc9) return extension(fields, sizeFrom(0xc7));
  if (first === 0xcb) return fields.take(8).readDoubleBE();
  if (first <= 0xce) return sizeFrom(0xcc);
  if (first === 0xcf) return fields.take(8).readBigUInt64BE();
  if (first <= 0xd2) return Number(signed(fields.take(2 ** (first - 0xd0))));
  if (first === 0xd3) return signed(fields.take(8));
  if (first <= 0xd8) return extension(fields, 2 ** (first - 0xd4));
  if (first <= 0xdb) return fields.take(sizeFrom(0xd9)).toString();
  if (first <= 0xdd) return times(sizeFrom(0xdb), next);
  return first <= 0xdf ? pairs(sizeFrom(0xdd)) : first - 256;
}

const signed = (bytes: Buffer): bigint => BigInt.asIntN(8 * bytes.length, unsigned(bytes));
const utf16 = (bytes: unknown): string =>
  Buffer.from(bytes as Uint8Array)
    .swap16()
    .toString('utf16le');

function extension(fields: Fields, length: number): unknown {
  const type = fields.uint(1);
  const bytes = fields.take(length);
  if (type === 0) return undefined;
  if (type === 0x42) return signed(bytes);
  must(type === 0xff, 'a known extension');
  const all = unsigned(bytes);
  const [nanoseconds, seconds] =
    length === 12 ? [all >> 64n, BigInt.asIntN(64, all)] : [all >> 34n, BigInt.asUintN(34, all)];
  return new Date(Number(seconds * 1000n + nanoseconds / 1_000_000n));
}

export const VIEWS: (new (buffer: ArrayBuffer) => object)[] = [
  DataView,
  Int8Array,
  Uint8ClampedArray,
  Int16Array,
  Uint16Array,
  Int32Array,
  Uint32Array,
  Float32Array,
  Float64Array,
  BigInt64Array,
  BigUint64Array,
];

/** A node's value, still empty if it is a container, so that slots can point at it. */
function shell(node: object): unknown {
  if (!Array.isArray(node)) return {};
  const [type, first, second, third] = node;
  if (type < 5) return [[], new Map(), new Set(), {}, Object.create(null)][type];
  if (type === 5) return new Date(first);
  if (type === 6) return Object.assign(new RegExp(utf16(first), second), { lastIndex: third });
  if (type === 8) return utf16(first);
  if (type === 9) return -0;
  must(type === 7, 'a known graph node');
  return first < 3
    ? [second, Buffer.from(second), second.buffer][first]
    : new VIEWS[first - 3]!(second.buffer);
}

function graph(nodes: object[]): unknown {
  const values = nodes.map(shell);
  const resolve = (slot: unknown): unknown => (Array.isArray(slot) ? values[slot[0]] : slot);
  nodes.forEach((node, index) => {
    const [type, ...rest] = Array.isArray(node) ? node : [3, ...Object.entries(node).flat()];
    if (type > 4) return;
    const target = values[index];
    const slots = rest.map(resolve);
    slots.forEach((value, at) => {
      if (Array.isArray(target)) target.push(value);
      else if (target instanceof Set) target.add(value);
      else if (at % 2 === 0) return;
      else if (target instanceof Map) target.set(slots[at - 1], value);
      else Object.defineProperty(target, slots[at - 1] as string, { value, enumerable: true });
    });
  });
  return values[0];
}
