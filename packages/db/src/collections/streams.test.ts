import fs from 'node:fs';
import { PassThrough, Readable } from 'node:stream';
import { codecs } from '@treering/core';
import { BLOCK_BYTES } from '@treering/kinds';
import { chunkBytes } from '@treering/store/records';
import { Random, SimulatedDisk, tempPath, testSeed } from '@treering/testkit';
import type { Database } from '../api/database';
import { open } from '../open';
import { scopeOf } from '../session/scope';
import { expectSound, failure, openSmall, settle } from './collections.fixture';

const noise = Buffer.from(new Random(testSeed).bytes(900_000));
const text = Buffer.from(noise.subarray(0, 450_000).toString('hex'));

const filesOf = (db: Database, compress?: boolean) =>
  db.tree('files', { value: codecs.bytes, compress });
const pinsOf = (db: Database) => db.readers().filter(({ kind }) => kind === 'iterator');

/** Through one buffer, which it spoils after each piece. */
function* pieces(bytes: Uint8Array, pieceBytes = 70_001) {
  const buffer = new Uint8Array(pieceBytes);
  for (let at = 0; at < bytes.length; at += pieceBytes) {
    const piece = bytes.subarray(at, at + pieceBytes);
    buffer.set(piece);
    yield buffer.subarray(0, piece.length);
    buffer.fill(0);
  }
}

async function collect(stream: AsyncIterable<Uint8Array> | undefined, into: Uint8Array[] = []) {
  for await (const piece of stream!) {
    into.push(Buffer.from(piece));
    new Uint8Array(piece.buffer).fill(0);
  }
  return Buffer.concat(into);
}

function expectSame(actual: Uint8Array | undefined, expected: Uint8Array) {
  expect([actual?.length, Buffer.compare(actual!, expected)]).toEqual([expected.length, 0]);
}

test.each([
  ['tree', false, undefined],
  ['tree', true, undefined],
  ['hashMap', false, new Uint8Array(32)],
  ['hashMap', true, undefined],
] as const)('streams and whole values agree in a %s, compress %s', async (kind, compress, key) => {
  const db = open(undefined, { key });
  const files = db[kind]('files', { value: codecs.bytes, compress });
  const chunk = chunkBytes(scopeOf(db)!.store.nodes.records);
  const edges = [chunk, BLOCK_BYTES, 2 * chunk].flatMap((size) => [size - 1, size, size + 1]);
  for (const size of [0, 1, 500, 5000, ...edges, 900_000]) {
    for (const data of compress ? [noise, text] : [noise]) {
      const value = data.subarray(0, size);
      expect(await files.setStream('streamed', pieces(value))).toBe(size);
      expectSame(await collect(files.getStream('streamed')), value);
      expectSame(files.get('streamed'), value);
      files.set('whole', value);
      expectSame(await collect(files.getStream('whole')), value);
    }
  }
  expect(files.getStream('absent')).toBeUndefined();
  expect(pinsOf(db)).toEqual([]);
  expectSound(db);
});

test('a stream into a compressed collection is deflated, and a drop frees it', async () => {
  const db = open();
  await filesOf(db, true).setStream('k', pieces(text));
  expect(db.stats().collections[0].bytes).toBeLessThan(text.length * 0.7);
  db.drop('files');
  expect(db.stats().pages.live).toBeLessThan(5);
  expectSound(db);
});

test('it takes Node streams, web streams and its own, and reports progress', async () => {
  const files = filesOf(open());
  const done: number[] = [];
  await files.setStream('node', Readable.from([noise.subarray(0, 9), noise.subarray(9)]), {
    onProgress: (progress) => done.push(progress.done),
  });
  await files.setStream('web', new Blob([noise]).stream());
  await files.setStream('web', files.getStream('web')!);
  expect(done).toEqual([9, noise.length]);
  for (const key of ['node', 'web']) expectSame(files.get(key), noise);
});

test('the key is the one that was given, whatever becomes of it', async () => {
  const files = filesOf(open());
  const key = Uint8Array.of(1);
  const stored = files.setStream(key, [noise]);
  key[0] = 2;
  await stored;
  expect([...files.keys()]).toEqual([Uint8Array.of(1)]);
});

describe('reading', () => {
  test('it reads only on demand, and sees the value as it was', async () => {
    const disk = new SimulatedDisk(testSeed);
    const db = openSmall({}, disk);
    const files = filesOf(db).set('k', noise);
    const { bytesRead } = disk.counts;
    const reader = files.getStream('k')!.getReader();
    const first = await reader.read();
    await settle();
    expect(disk.counts.bytesRead - bytesRead).toBeLessThan(300_000);
    expect(pinsOf(db)).toHaveLength(1);

    files.set('k', text).set('k', text).set('k', text);
    const parts = [first.value!];
    for (let step; !(step = await reader.read()).done;) parts.push(step.value);
    expectSame(Buffer.concat(parts), noise);
    expect(pinsOf(db)).toEqual([]);
  });

  test('cancelling releases the pin, and closing fails the stream', async () => {
    const db = open();
    const files = filesOf(db).set('k', noise);
    await files.getStream('k')!.cancel();
    expect(pinsOf(db)).toEqual([]);
    const snapshot = db.snapshot();
    const [ofSnapshot, bare] = [files.in(snapshot).getStream('k'), files.getStream('k')];
    snapshot.close();
    await expect(collect(ofSnapshot)).rejects.toEqual(failure('CLOSED', /snapshot/));
    db.close();
    await expect(collect(bare)).rejects.toEqual(failure('CLOSED', /database/));
  });

  test('no byte of a damaged chunk comes out', async () => {
    const db = open();
    filesOf(db).set('k', noise);
    const image = Buffer.from(db.toBytes());
    image[image.indexOf(noise.subarray(700_000, 700_016))] ^= 1;
    const damaged = open(image);
    const received: Uint8Array[] = [];
    await expect(collect(filesOf(damaged).getStream('k'), received)).rejects.toEqual(
      failure('CORRUPT'),
    );
    const chunk = chunkBytes(scopeOf(db)!.store.nodes.records);
    expectSame(Buffer.concat(received), noise.subarray(0, 2 * chunk));
    expect(pinsOf(damaged)).toEqual([]);
  });

  test('in a transaction it outlasts other edits, but not the replacing of its value', async () => {
    await open().writeAsync(async (tx) => {
      const files = tx.tree('files', { value: codecs.bytes }).set('k', noise);
      await files.setStream('copy', files.getStream('k')!);
      expectSame(files.get('copy'), noise);
      const stream = files.getStream('k');
      files.set('k', text);
      await expect(collect(stream)).rejects.toEqual(failure('EXPIRED', /"k" in "files"/));
    });
  });
});

describe('a failed write leaves nothing behind', () => {
  async function* thenDo(last: () => unknown) {
    yield noise;
    yield (await last()) as Uint8Array;
  }
  const stalled = () => {
    const controller = new AbortController();
    const stall = () => new Promise(() => setTimeout(() => controller.abort(new Error('stop'))));
    return [thenDo(stall), { signal: controller.signal }] as const;
  };
  const onProgress = () => JSON.parse('{');

  test.each<[string, () => readonly [AsyncIterable<Uint8Array>, object?], RegExp]>([
    ['the source fails', () => [thenDo(() => Promise.reject(new Error('gone')))], /gone/],
    ['a piece is text', () => [thenDo(() => 'text')], /Uint8Array/],
    ['it passes 1 GiB', () => [thenDo(() => new Uint8Array(2 ** 30))], /limit is 1073741824/],
    ['it is aborted while the source stalls', stalled, /stop/],
    ['onProgress throws', () => [thenDo(() => noise), { onProgress }], /JSON/],
  ])('when %s', async (_, make, message) => {
    const db = open();
    const files = filesOf(db).set('k', Uint8Array.of(1));
    const { revision } = db;
    await expect(files.setStream('k', ...make())).rejects.toThrow(message);
    expect(db.revision).toBe(revision);
    await db.writeAsync(async (tx) => {
      await expect(files.in(tx).setStream('k', ...make())).rejects.toThrow(message);
      files.in(tx).set('other', Uint8Array.of(2));
    });
    expect([...files.values()]).toEqual([Uint8Array.of(1), Uint8Array.of(2)]);
    expect(db.stats().pages.live).toBeLessThan(10);
    expectSound(db);
  });

  test('when the disk fills', async () => {
    const disk = new SimulatedDisk(testSeed);
    const db = openSmall({}, disk);
    const files = filesOf(db);
    disk.capacityBytes = 400_000;
    await expect(files.setStream('k', pieces(noise))).rejects.toEqual(failure('IO'));
    db.close();
    const again = openSmall({}, disk);
    expect(filesOf(again).size).toBe(0);
    expectSound(again);
  });

  test('when a synchronous transaction does not wait for it', async () => {
    const db = open();
    const files = filesOf(db);
    let stored: Promise<number> | undefined;
    expect(() => db.write((tx) => void (stored = files.in(tx).setStream('k', [noise])))).toThrow(
      failure('INVALID', /await it/),
    );
    await expect(stored).rejects.toEqual(failure('CLOSED'));
    expect(files.size).toBe(0);
    expectSound(db);
  });

  test('and it stops its source, also while it waits for its turn or the database closes', async () => {
    const db = open();
    const files = filesOf(db);
    const [controller, cancel, idle] = [new AbortController(), jest.fn(), new PassThrough()];
    const tx = db.begin();
    const queued = files.setStream('k', new ReadableStream({ cancel }), {
      signal: controller.signal,
    });
    const missing = files.setStream('k', fs.createReadStream(tempPath()));
    await settle();
    controller.abort('stop');
    await expect(queued).rejects.toBe('stop');
    tx.rollback();
    await expect(missing).rejects.toMatchObject({ code: 'ENOENT' });
    const interrupted = files.setStream('k', idle);
    await settle();
    db.close();
    await expect(interrupted).rejects.toEqual(failure('CLOSED'));
    expect([cancel.mock.calls, idle.destroyed]).toEqual([[['stop']], true]);
  });
});

test('wrong arguments are named', async () => {
  const db = open();
  const files = filesOf(db);
  expect(() => db.tree('objects').getStream('k')).toThrow(failure('INVALID', /codecs\.bytes/));
  const mistakes: [Promise<number>, RegExp][] = [
    [db.tree('objects').setStream('k', []), /codecs\.bytes/],
    [files.setStream('k', noise as never), /a stream or a list/],
    [files.setStream('k', null as never), /a stream or a list/],
    [files.setStream('k', [], { signal: 1 } as never), /AbortSignal/],
    [files.setStream('k', [], { progress: 1 } as never), /"progress"/],
    [files.setStream(NaN, []), /NaN/],
  ];
  await Promise.all(
    mistakes.map(([call, message]) => expect(call).rejects.toEqual(failure('INVALID', message))),
  );
});
