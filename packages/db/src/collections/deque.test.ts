import { getEventListeners } from 'node:events';
import { codecs } from '@treering/core';
import { PeerHub, SimulatedDisk, tempPath, testSeed } from '@treering/testkit';
import { open, openOn } from '../open';
import { expectSound, failure, openSmall, settle, upTo } from './collections.fixture';
import fc from 'fast-check';

const CALLS = ['push', 'unshift', 'pop', 'shift', 'pushBack', 'pushFront'] as const;

test('it agrees with an array', () => {
  const item = fc.oneof(
    fc.constantFrom(null, 0, false, ''),
    fc.nat(700).map((length) => ({ text: 'x'.repeat(length) })),
  );
  const edits = fc.array(fc.tuple(fc.constantFrom(...CALLS), fc.array(item, { maxLength: 6 })), {
    maxLength: 60,
    size: 'max',
  });
  const capacities = fc.constantFrom(1, 10, Infinity, Infinity);
  fc.assert(
    fc.property(edits, capacities, fc.boolean(), fc.nat(9), (list, capacity, compress, offset) => {
      const db = openSmall({ cacheBytes: 0 });
      const deque = db.deque('d', { capacity, compress });
      const model: unknown[] = [];
      for (const [call, items] of list) {
        if (call === 'pop' || call === 'shift') {
          expect(deque[call]()).toEqual(model[call]());
          continue;
        }
        const added = call === 'push' || call === 'unshift' ? items : [items.length];
        const add = () => deque[call](...(added as [unknown]));
        const same = call === 'push' || call === 'pushBack' ? 'push' : 'unshift';
        if (model.length + added.length > capacity) expect(add).toThrow(failure('TOO_LARGE'));
        else expect(add()).toBe(model[same](...added));
      }
      expect([...deque]).toEqual(model);
      expect([deque.peekFront(), deque.peekBack()]).toEqual([model[0], model.at(-1)]);
      expect([deque.at(offset), deque.at(-offset)]).toEqual([model[offset], model.at(-offset)]);
      expect([...deque.entries({ reverse: true, offset, limit: 30 })]).toEqual(
        [...model.entries()].reverse().slice(offset, offset + 30),
      );
      expectSound(db);
    }),
    { numRuns: 10 },
  );
});

test('the capacity is checked, stored and fixed', () => {
  const db = openSmall();
  for (const capacity of [0, -1, 1.5, NaN, 2 ** 48, '3', null]) {
    expect(() => db.deque('d', { capacity } as never)).toThrow(failure('INVALID', /capacity/));
  }
  db.deque('d', { capacity: 3 });
  expect([db.deque('d').capacity, db.deque('free').capacity]).toEqual([3, Infinity]);
  expect(() => db.deque('d', { capacity: 4 })).toThrow(failure('MISMATCH'));
  expect(() => db.deque('d').values({ gte: 1 } as never)).toThrow(failure('INVALID', /"gte"/));
});

test('a push of several items adds all or none, even if the error is swallowed', () => {
  const db = openSmall();
  const deque = db.deque('d');
  db.write((tx) => {
    deque.in(tx).push(1);
    expect(() => deque.in(tx).push({ a: 'x'.repeat(900) }, undefined)).toThrow(failure('INVALID'));
    deque.in(tx).push({ b: 2 });
  });
  expect([...deque]).toEqual([1, { b: 2 }]);
  expectSound(db);
});

test('an iterator in a transaction sees what is pushed, even after the deque ran empty', () => {
  openSmall().write((tx) => {
    const deque = tx.deque<number>('d');
    deque.push(0);
    const seen = [];
    for (const item of deque) {
      seen.push(deque.shift());
      if (item < 5) deque.push(item + 1);
    }
    expect(seen).toEqual(upTo(6));
  });
});

test('an item that cannot be decoded stays where it is', async () => {
  const value = { ...codecs.string, id: 'broken', decode: (): string => JSON.parse('{') };
  const db = openSmall();
  const deque = db.deque('d', { value });
  deque.push('a');
  db.write((tx) => expect(() => deque.in(tx).shift()).toThrow(SyntaxError));
  await expect(deque.take()).rejects.toThrow(SyntaxError);
  expect(deque.size).toBe(1);
});

describe('waiting', () => {
  test('takers are served in turn, across handles, and a newcomer does not jump the line', async () => {
    const db = openSmall();
    const takers = upTo(3).map(() => db.deque('d').take());
    await settle();
    db.deque('d').push(0, 1, 2, 3, 4);
    const { revision } = db;
    takers.push(db.deque('d').take());
    expect(await Promise.all(takers)).toEqual(upTo(4));
    expect([db.revision, ...db.deque('d')]).toEqual([revision + 1, 4]);
  });

  test('offers pass through a small deque in order', async () => {
    const db = openSmall();
    const deque = db.deque('d', { capacity: 2 });
    const offers = upTo(30).map((item) => deque.offer(item));
    await settle();
    expect([...deque]).toEqual([0, 1]);
    for (const item of upTo(30)) expect(await deque.take()).toBe(item);
    await Promise.all(offers);
    expectSound(db);
  });

  test('an offer copies and checks its item at once', async () => {
    const deque = openSmall().deque('d', { capacity: 1 });
    deque.push('first');
    const item = { n: 1 };
    const offer = deque.offer(item);
    item.n = 2;
    await expect(deque.offer(undefined)).rejects.toEqual(failure('INVALID'));
    deque.clear();
    await offer;
    expect([...deque]).toEqual([{ n: 1 }]);
  });

  test('whenever an abort comes, the item is either delivered or still there', async () => {
    const outcomes = new Set();
    for (const ticks of upTo(20)) {
      const deque = openSmall().deque('d');
      const controller = new AbortController();
      const taken = deque.take({ signal: controller.signal }).catch((reason) => reason);
      deque.push('item');
      for (const _ of upTo(ticks)) await undefined;
      controller.abort('stop');
      const outcome = await taken;
      await settle();
      expect([...deque]).toEqual(outcome === 'item' ? [] : ['item']);
      expect(getEventListeners(controller.signal, 'abort')).toEqual([]);
      outcomes.add(outcome);
    }
    expect([...outcomes]).toEqual(['stop', 'item']);
  });

  test('an abort leaves the line at once, even behind an open transaction', async () => {
    const db = openSmall();
    const deque = db.deque('d');
    deque.push('item');
    await expect(deque.take({ signal: AbortSignal.abort('early') })).rejects.toBe('early');
    const tx = db.begin();
    const controller = new AbortController();
    const [first, second] = [deque.take({ signal: controller.signal }), deque.take()];
    await settle();
    controller.abort('stop');
    await expect(first).rejects.toBe('stop');
    tx.rollback();
    expect(await second).toBe('item');
  });

  test('whenever a close comes, the item is either delivered or still there', async () => {
    const outcomes = new Set();
    for (const ticks of upTo(12)) {
      const path = tempPath();
      const db = open(path);
      const taken = db
        .deque('d')
        .take()
        .catch((error) => error.code);
      db.deque('d').push('item');
      for (const _ of upTo(ticks)) await undefined;
      db.close();
      const outcome = await taken;
      using again = open(path);
      expect([...again.deque('d')]).toEqual(outcome === 'item' ? [] : ['item']);
      outcomes.add(outcome);
    }
    expect([...outcomes]).toEqual(['CLOSED', 'item']);
  });

  test('closing or dropping rejects those that wait', async () => {
    const db = openSmall();
    const full = db.deque('full', { capacity: 1 });
    full.push(1);
    const [dropped, ...closed] = [db.deque('a').take(), db.deque('b').take(), full.offer(2)];
    db.drop('a');
    await expect(dropped).rejects.toEqual(failure('NOT_FOUND'));
    await db.closeAsync();
    for (const wait of closed) await expect(wait).rejects.toEqual(failure('CLOSED'));
  });

  test('an item taken in a transaction that rolls back is still there', async () => {
    const db = openSmall();
    const deque = db.deque('d');
    deque.push('job');
    const work = db.writeAsync(async (tx) => {
      expect(await deque.in(tx).take()).toBe('job');
      await expect(deque.in(tx).take()).rejects.toEqual(failure('INVALID', /cannot wait/));
      await expect(deque.take()).rejects.toEqual(failure('INVALID', /wait for itself/));
      throw new Error('the job failed');
    });
    await expect(work).rejects.toThrow('the job failed');
    expect(await deque.take()).toBe('job');
    using snapshot = db.snapshot();
    await expect((deque.in(snapshot) as typeof deque).take()).rejects.toEqual(failure('READ_ONLY'));
  });

  test('a take whose commit fails rejects, and the item is there after reopening', async () => {
    const disk = new SimulatedDisk(testSeed);
    const db = openSmall({}, disk);
    db.deque('d').push('job');
    disk.failAt(1, 'write');
    await expect(db.deque('d').take()).rejects.toEqual(failure('IO'));
    db.close();
    expect([...openSmall({}, disk).deque('d')]).toEqual(['job']);
  });

  test('handles that take turns wake each other, and no item is delivered twice', async () => {
    const [disk, hub] = [new SimulatedDisk(testSeed), new PeerHub()];
    const dbs = upTo(3).map(() =>
      openOn({ device: disk.open(), peers: hub.connect() }, { writers: 'many' }),
    );
    const [producer, ...consumers] = dbs.map((db) => db.deque<number>('d', { capacity: 3 }));
    const takers = upTo(12).map((turn) => consumers[turn % 2].take());
    await Promise.all(upTo(12).map((item) => producer.offer(item)));
    expect((await Promise.all(takers)).sort((a, b) => a - b)).toEqual(upTo(12));
    expectSound(dbs[0]);
    for (const db of dbs) db.close();
  });
});
