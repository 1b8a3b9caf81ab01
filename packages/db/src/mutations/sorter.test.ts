import { compareBytes, spanOf } from '@treering/core';
import { defaultHost, ScratchFile } from '@treering/store';
import { Random, testSeed } from '@treering/testkit';
import { Sorter } from './sorter';

const hex = ({ bytes, length }) => Buffer.from(bytes.subarray(0, length)).toString('hex');
const backwards = (a, b) => compareBytes(b, a);

function sort(entries, order, limits, cipher = undefined) {
  const scratch = new ScratchFile(() => defaultHost.scratchDevice(), cipher);
  try {
    const sorter = new Sorter(order, scratch, limits);
    for (const [key, value] of entries) sorter.add(spanOf(key), spanOf(value));
    const sorted = [];
    while (sorter.next()) sorted.push(`${hex(sorter.key)}=${hex(sorter.value)}`);
    expect(sorter.takenCount).toBe(entries.length);
    return sorted;
  } finally {
    scratch.close();
  }
}

function expected(entries, order) {
  const last = new Map(entries.map((entry) => [hex(spanOf(entry[0])), entry]));
  return [...last.values()]
    .sort((a, b) => (order ?? compareBytes)(a[0], b[0]))
    .map(([key, value]) => `${hex(spanOf(key))}=${hex(spanOf(value))}`);
}

afterEach(() => jest.restoreAllMocks());

describe.each([
  ['in memory', undefined],
  ['in many runs', { runBytes: 3000, mostRuns: 512 }],
  ['in more runs than one merge takes', { runBytes: 1000, mostRuns: 4 }],
])(`%s (seed ${testSeed})`, (_, limits) => {
  test.each([
    ['bytes', undefined, undefined],
    ['a comparator', backwards, undefined],
    ['bytes, encrypted', undefined, defaultHost.createCipher({ key: new Uint8Array(32) })],
  ])('it sorts by %s and keeps the last value', (_, order, cipher) => {
    const random = new Random(testSeed);
    const entries = Array.from({ length: 2000 }, () => {
      // Zeros and few other bytes make keys that are prefixes of each other, or look so once padded.
      const tail = Array.from({ length: random.below(7) }, () => random.pick([0, 0, 1, 255]));
      const key = Uint8Array.of(...new Uint8Array(random.pick([0, 5, 70])).fill(9), ...tail);
      return [key, random.bytes(random.chance(0.003) ? 20_000 : random.below(9))];
    });
    expect(sort(entries, order, limits, cipher)).toEqual(expected(entries, order));
  });
});

test('sorted input is neither sorted again nor merged', () => {
  const entries = Array.from({ length: 5000 }, (_, n) => [
    Uint8Array.of(n >> 8, n),
    new Uint8Array(4),
  ]);
  const order = jest.fn(compareBytes);
  expect(sort(entries, order, { runBytes: 500, mostRuns: 512 })).toHaveLength(5000);
  expect(order.mock.calls.length).toBeLessThan(3.1 * 5000);
});

test('a scratch file that gives back other bytes is an error', () => {
  const device = defaultHost.scratchDevice();
  jest.spyOn(defaultHost, 'scratchDevice').mockReturnValue(device);
  const scratch = new ScratchFile(() => defaultHost.scratchDevice(), undefined);
  const sorter = new Sorter(undefined, scratch, { runBytes: 1, mostRuns: 512 });
  sorter.add(spanOf(Uint8Array.of(1)), spanOf(Uint8Array.of(2)));
  device.write(Uint8Array.of(3), 5);
  expect(() => sorter.next()).toThrow(expect.objectContaining({ code: 'IO' }));
  scratch.close();
});
