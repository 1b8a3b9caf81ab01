import { ByteWriter } from '@treering/core';
import { Random, testSeed } from '@treering/testkit';
import { MemoryDevice } from '../host/memory-device';
import { defaultHost } from '../system/node';
import { extentsOf } from './geometry';
import { RecordReader, RecordWriter, TRANSFER_BYTES } from './records';
import fc from 'fast-check';

const CORRUPT = expect.objectContaining({ code: 'CORRUPT' });
const cipher = defaultHost.createCipher({ key: new Uint8Array(32).fill(1) });

describe.each([
  ['plain', undefined],
  ['encrypted', cipher],
])('%s records', (_, key) => {
  function store(sizeBytes: number, pageAt: (index: number) => number, pageBytes = 512) {
    const device = new MemoryDevice();
    const records = new RecordReader(device, pageBytes, key);
    const out = new RecordWriter(records);
    const bytes = new Random(testSeed + sizeBytes).bytes(sizeBytes);
    const pages = Array.from({ length: records.pagesFor(sizeBytes) }, (_, index) => pageAt(index));
    const address = out.write(bytes, pages, 5, false);
    out.flush();
    return { device, records, out, bytes, pages, address };
  }

  it('come back from any pages, at sizes around a page end and offsets past 2^31 and 2^32', () => {
    const layout = fc.record({
      pageBytes: fc.constantFrom(512, 4096),
      pageCount: fc.integer({ min: 1, max: 5 }),
      excess: fc.integer({ min: -2, max: 2 }),
      offset: fc.constantFrom(65536, 2 ** 31, 2 ** 32, 2 ** 47),
      order: fc.oneof(
        fc.constant([0, 1, 2, 3, 4, 5]),
        fc.shuffledSubarray([0, 1, 2, 3, 4, 5, 6, 7], { minLength: 6 }),
      ),
    });
    fc.assert(
      fc.property(layout, ({ pageBytes, pageCount, excess, offset, order }) => {
        const capacity = new RecordReader(new MemoryDevice(), pageBytes, key).capacity(pageCount);
        const pageAt = (index: number) => offset / pageBytes - 2 + order[index];
        const { records, bytes, pages, address } = store(capacity + excess, pageAt, pageBytes);
        expect(pages).toHaveLength(pageCount + Number(excess > 0));
        const visited: number[] = [];
        const read = records.read(address, (page) => visited.push(page));
        expect(Buffer.compare(read, bytes)).toBe(0);
        expect(visited).toEqual(pages);
        expect(records.extents(address)).toEqual(extentsOf(pages));
      }),
    );
  });

  it.each([0, TRANSFER_BYTES + 5000])('may hold %i bytes', (sizeBytes) => {
    const { records, bytes, address } = store(sizeBytes, (index) => 16 + index);
    expect(Buffer.compare(records.read(address), bytes)).toBe(0);
  });

  it.each([1, -1])('are CORRUPT with any used byte changed (page step %i)', (step) => {
    const sizeBytes = new RecordReader(new MemoryDevice(), 512, key).capacity(2);
    const { device, records, address, pages } = store(sizeBytes, (index) => 20 + index * step);
    const image = device.toBytes();
    const start = Math.min(...pages) * 512;
    for (let at = start; at < start + 1024; at += at % 512 < 48 ? 1 : 31) {
      device.write(Uint8Array.of(image[at] ^ (1 << (at % 8))), at);
      expect(() => records.read(address)).toThrow(CORRUPT);
      device.write(image.subarray(at, at + 1), at);
    }
    expect(records.read(address)).toHaveLength(sizeBytes);
  });

  it('are CORRUPT if the same bytes were written at another time or place', () => {
    const { device, records, out, bytes, address } = store(100, () => 16);
    device.write(device.toBytes().subarray(16 * 512), 17 * 512);
    expect(() => records.read({ ...address, offset: 17 * 512 })).toThrow(CORRUPT);
    const later = out.write(bytes, [16], 6, false);
    out.flush();
    expect(() => records.read({ ...later, birth: 5 })).toThrow(CORRUPT);
  });

  it('are CORRUPT outside the pages, or cut short', () => {
    const { device, records, address } = store(1200, (index) => 16 + index);
    for (const offset of [512, 8193, 2 ** 40]) {
      expect(() => records.read({ ...address, offset })).toThrow(CORRUPT);
    }
    device.truncate(device.size() - 1);
    expect(() => records.read(address)).toThrow(/past the end/);
  });

  it.each([100_000, 2 ** 32 - 1])('end a chain that circles and claims %i bytes', (sizeBytes) => {
    const { device, records, address } = store(100, () => 16);
    device.write(new ByteWriter().uint16(0).uint48(8192).uint32(sizeBytes).view(), 8192);
    expect(() => records.read({ ...address, runPages: 0 })).toThrow(CORRUPT);
  });
});
