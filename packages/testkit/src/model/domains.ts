// The keys and values that a run draws. Key spaces are small, so that edits meet earlier ones.

import { type Codec, codecs, compareKeys, type Key } from '@treering/db';
import type { Random } from '../random';
import { isSame } from './expect';

export interface Domain<T = unknown> {
  /** Absent for the default codec. */
  readonly codec: Codec<T> | undefined;
  draw(random: Random): T;
}

export interface KeyDomain<T = unknown> extends Domain<T> {
  compare(a: T, b: T): number;
  /** Absent where the codec has no prefixes. It may find none for a key. */
  prefixOf?(key: T, random: Random): T | undefined;
  hasPrefix?(key: T, prefix: T): boolean;
}

/** The ends of each UTF-8 length, and both sides of the surrogates. */
const LETTERS = ['\0', 'a', 'b', '\x7f', 'é', '\ud7ff', '\uffff', '\u{10000}', '\u{10ffff}'];
const BYTES = [0, 1, 97, 254, 255];
/** Past this, a value is stored in chunks. */
const CHUNK_BYTES = 256 * 1024;

function several<T>(random: Random, most: number, draw: () => T): T[] {
  return Array.from({ length: random.between(0, most) }, draw);
}

/** Mostly short. Some share a long start, and a few are larger than a page. */
function drawText(random: Random): string {
  const stemLength = random.chance(0.85) ? 0 : random.chance(0.95) ? 90 : random.pick([700, 5000]);
  return 'k'.repeat(stemLength) + several(random, 4, (): string => random.pick(LETTERS)).join('');
}

function drawByteKey(random: Random): Uint8Array {
  return Uint8Array.from(several(random, 5, (): number => random.pick(BYTES)));
}

function compareText(a: string, b: string): number {
  let at = 0;
  while (at < a.length && a.charCodeAt(at) === b.charCodeAt(at)) at++;
  return (a.codePointAt(at) ?? -1) - (b.codePointAt(at) ?? -1);
}

function cut(key: unknown, random: Random): unknown {
  if (typeof key === 'string') return (cut([...key], random) as string[]).join('');
  if (typeof key !== 'object') return undefined;
  const items = key as unknown[] | Uint8Array;
  return items.slice(0, Math.max(items.length - random.below(4), 0));
}

function startsWith(key: unknown, prefix: unknown): boolean {
  if (typeof key !== typeof prefix) return false;
  const [whole, start] = [key, prefix] as (string | unknown[] | Uint8Array)[];
  return isSame(whole.slice(0, start.length), start);
}

const PREFIXES = { prefixOf: cut, hasPrefix: startsWith };

const TEXT_KEYS: KeyDomain = { codec: codecs.string, draw: drawText, compare: compareText };
const BYTE_KEYS: KeyDomain = { codec: codecs.bytes, draw: drawByteKey, compare: Buffer.compare };

const INTEGER_KEYS: KeyDomain<number> = {
  codec: codecs.int32,
  draw: (random: Random): number => random.between(-300, 700),
  compare: (a: number, b: number): number => a - b,
};

/** The order across types is the key codec's own, which its tests pin down. */
const MIXED_KEYS: KeyDomain<Key> = {
  codec: undefined,
  compare: compareKeys,
  draw(random: Random): Key {
    const type = random.below(10);
    if (type < 3) return random.between(-200, 200) / 4;
    if (type < 6) return drawText(random);
    if (type < 7) return random.chance(0.1) ? random.chance(0.5) : drawByteKey(random);
    return several(random, 3, (): Key => random.pick<Key>([1, 2, 3, '', 'a', 'a\0', [], [1]]));
  },
};

/** Decimal text from high to low: an order that the bytes say nothing about. */
const DESCENDING_KEYS: KeyDomain<number> = {
  codec: {
    id: 'descending decimals',
    encode: (key: number): Uint8Array => Buffer.from(String(key)),
    decode: (bytes: Uint8Array): number => Number(String.fromCharCode(...bytes)),
    compare: (a: number, b: number): number => b - a,
  },
  draw: (random: Random): number => random.below(1200),
  compare: (a: number, b: number): number => b - a,
};

/** Those that sort by their bytes, as a hashed collection needs. */
export const PLAIN_KEYS: readonly KeyDomain[] = [
  { ...TEXT_KEYS, ...PREFIXES },
  { ...BYTE_KEYS, ...PREFIXES },
  { ...MIXED_KEYS, ...PREFIXES },
  INTEGER_KEYS,
];
export const KEYS: readonly KeyDomain[] = [...PLAIN_KEYS, DESCENDING_KEYS];

/** Inline, near the inline limit of small pages, or a chain of pages. */
function drawSize(random: Random): number {
  if (random.chance(0.9)) return random.below(40);
  return random.chance(0.8) ? random.between(150, 550) : random.below(5000);
}

/** Half of them compress well. */
export function bytesOfSize(random: Random, sizeBytes: number): Uint8Array {
  const pattern = random.bytes(Math.min(sizeBytes, random.chance(0.5) ? 7 : 40_009));
  return new Uint8Array(sizeBytes === 0 ? [] : Buffer.alloc(sizeBytes, pattern));
}

/** On either side of the size of one chunk, or of two. */
export function drawChunkedSize(random: Random): number {
  return CHUNK_BYTES * random.pick([1, 1, 2]) + random.between(-6000, 2000);
}

function drawTextValue(random: Random): string {
  return `${random.below(1e6)}é`.padEnd(drawSize(random), '.');
}

export const BYTE_VALUES: Domain = {
  codec: codecs.bytes,
  draw: (random: Random): Uint8Array => bytesOfSize(random, drawSize(random)),
};

export const VALUES: readonly Domain[] = [
  BYTE_VALUES,
  { codec: codecs.string, draw: drawTextValue },
  {
    codec: undefined,
    // Objects of many shapes, which are stored with the collection and must roll back with it.
    draw: (random: Random): unknown =>
      random.chance(0.3)
        ? random.pick([null, false, 0, 1.5, '', [1, 'two']])
        : { [`field${random.below(12)}`]: random.below(1000), text: drawTextValue(random) },
  },
];
