import { NO_PEERS } from '@treering/store/records';
import { SimulatedDisk, testSeed } from '@treering/testkit';
import { type Codec, codecs, type Database, openOn, type OpenOptions, type Range } from '..';
import fc from 'fast-check';

/** Small pages make deep trees of few entries. */
export function openSmall(
  options: OpenOptions = {},
  disk: SimulatedDisk = new SimulatedDisk(testSeed),
): Database {
  return openOn({ device: disk.open(), peers: NO_PEERS }, { pageBytes: 512, ...options });
}

export function expectSound(db: Database): void {
  expect(db.check().problems).toEqual([]);
}

export function failure(code: string, message: RegExp = /./): Error {
  return expect.objectContaining({ code, message: expect.stringMatching(message) });
}

export function upTo(count: number): number[] {
  return Array.from({ length: count }, (_, index) => index);
}

/** Lets everything that is ready run. */
export function settle(): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, 5));
}

export const compareText = (a: string, b: string): number =>
  Buffer.compare(Buffer.from(a), Buffer.from(b));

/** Backwards, and blind to case. */
export const backwards = {
  ...codecs.string,
  id: 'backwards',
  compare: (a: string, b: string): number => compareText(b.toLowerCase(), a.toLowerCase()),
} satisfies Codec<string>;

/** Short strings that collide often, with the characters that encodings get wrong. */
export const awkwardText: fc.Arbitrary<string> = fc.string({
  unit: fc.constantFrom('\0', '\x01', '\x06', 'a', 'A', '\uffff', '\u{10000}'),
  maxLength: 3,
});

export function rangesOf(
  key: fc.Arbitrary<string>,
  prefixes: boolean,
): fc.Arbitrary<Range<string>> {
  const sometimes = <T>(value: fc.Arbitrary<T>) =>
    fc.oneof(fc.constant(undefined), fc.constant(undefined), value);
  return fc
    .record({
      gt: sometimes(key),
      gte: sometimes(key),
      lt: sometimes(key),
      lte: sometimes(key),
      prefix: prefixes ? sometimes(key) : fc.constant(undefined),
      reverse: fc.boolean(),
      offset: sometimes(fc.nat(4)),
      limit: sometimes(fc.nat(9)),
    })
    .map((range) => Object.fromEntries(Object.entries(range).filter(([, v]) => v !== undefined)));
}

/** What a range selects from a sorted array. */
export function select<T>(
  sorted: readonly T[],
  keyOf: (item: T) => string,
  compare: (a: string, b: string) => number,
  { gt, gte, lt, lte, prefix, reverse, offset = 0, limit = Infinity }: Range<string>,
): T[] {
  const inside = sorted.filter((item) => {
    const key = keyOf(item);
    return (
      (gt === undefined || compare(key, gt) > 0) &&
      (gte === undefined || compare(key, gte) >= 0) &&
      (lt === undefined || compare(key, lt) < 0) &&
      (lte === undefined || compare(key, lte) <= 0) &&
      (prefix === undefined || key.startsWith(prefix))
    );
  });
  return (reverse ? inside.reverse() : inside).slice(offset, offset + limit);
}
