import fs from 'node:fs';
import { Random, testSeed } from '@treering/testkit';
import { Census } from '../sharing/census';
import { newFile, open } from './peers.fixture';

beforeEach(() => void newFile());

describe(`a long list that is edited in place (seed ${testSeed})`, () => {
  const sorted = (pins) => pins.map(({ sequence }) => sequence).sort((a, b) => a - b);
  const listed = (sequences) => Array.from({ length: sequences.size }, (_, n) => sequences.at(n));

  /** Wanders between short and long lists, and calls `look` with the pins before and after each edit. */
  function wander(reader, rootBytes, look) {
    const random = new Random(testSeed);
    let pins = [];
    for (let step = 0; step < 450; step++) {
      const before = pins;
      const isAdded = pins.length === 0 || random.chance(step < 230 ? 0.75 : 0.25);
      const root = new Uint8Array(random.chance((step % 300) / 300) ? rootBytes : 0).fill(step);
      const deep = random.chance(0.2);
      const mark = deep ? undefined : [undefined, 'following', 'lingering'][step % 3];
      const changed = isAdded
        ? { sequence: 1 + random.below(500), deep, mark, sinceMs: step, root }
        : random.pick(pins);
      pins = isAdded ? [...pins, changed] : pins.filter((other) => other !== changed);
      const list = { pins, holdsAll: random.chance(0.1) };
      look(() => reader.publish(list, [{ pin: changed, isAdded }]), before, list, random);
    }
  }

  test.each([42, 127, 200])('reads back whole and briefly, with roots of %d', (rootBytes) => {
    const [reader, writer, census] = [open(), open(), new Census()];
    wander(reader, rootBytes, (publish, _, { pins, holdsAll }, random) => {
      expect(publish()).toBe(true);
      const [peer] = writer.scan();
      const texts = (list) =>
        list
          .map(
            (p) =>
              `${p.sequence} ${p.deep} ${p.mark} ${p.sinceMs} ${p.root.subarray(0, rootBytes)}`,
          )
          .sort()
          .join();
      expect(texts(peer.pins)).toEqual(texts(pins));
      // At times the writer falls further behind than the journal reaches.
      if (random.chance(pins.length > 60 ? 0.95 : 0.3)) return;
      census.update(writer.scan(true), 0, false);
      expect([listed(census.all), listed(census.deep), census.holdsAll]).toEqual([
        [0, ...sorted(pins)],
        [0, ...sorted(pins.filter(({ deep }) => deep))],
        holdsAll,
      ]);
    });
  });

  test('loses no pin to a scan between its writes, or to a write that fails', () => {
    const [reader, writer, census] = [open(), open(), new Census()];
    [reader, writer].forEach((peers) => peers.scan());
    jest.spyOn(Atomics, 'wait').mockReturnValue('timed-out');
    const { writeSync } = fs;
    const write = jest.spyOn(fs, 'writeSync');
    let [published, exactScans] = [[], 0];
    wander(reader, 42, (publish, _, { pins }, random) => {
      const kept = published.filter((held) => pins.includes(held));
      const missed = [];
      write.mockImplementation((...args) => {
        if (random.chance(0.03)) throw new Error('ENOSPC');
        const count = writeSync(...args);
        census.update(writer.scan(true), 0, false);
        if (census.holdsAll) return count;
        exactScans++;
        missed.push(...kept.filter(({ sequence }) => !census.all.includes(sequence)));
        return count;
      });
      published = publish() ? pins : kept;
      expect(missed).toEqual([]);
    });
    expect(exactScans).toBeGreaterThan(250);
  });
});
