// What readers cost others: watchers beside a compaction, iterators left open, and many pins at once.
import fs from 'node:fs';
import { TreeCursor } from '@treering/core';
import { defaultHost } from '@treering/store';
import { CopiedPages } from '@treering/store/records';
import { Random, tempPath, testSeed } from '@treering/testkit';
import { codecs, open } from '../public';
import { expectSound, fill, managerOf, SharedFile, until } from './history.fixture';

afterEach(() => jest.restoreAllMocks());

const shuffled = (items) => new Random(testSeed).shuffled(items);
const upTo = (count) => Array.from({ length: count }, (_, n) => n);

describe.each(['the same', 'another'])(`a watcher on %s handle (seed ${testSeed})`, (where) => {
  const SHAPES = {
    'a deleted start': (db) => {
      fill(db, 4000, 'x'.repeat(50));
      db.tree('t').deleteRange({ lt: 3800 });
    },
    'sparse leaves and hardly a free page': (db) => {
      db.write((tx) => shuffled(upTo(4000)).forEach((n) => tx.tree('t').set(n, 'x'.repeat(50))));
      for (const value of upTo(4)) db.tree('t').set(0, value);
    },
  };

  test.each(Object.keys(SHAPES))('lets a file with %s shrink, and hears no news', async (shape) => {
    const [alone, file] = [new SharedFile().open(), new SharedFile()];
    const db = file.open();
    [alone, db].forEach(SHAPES[shape]);
    const watching = where === 'another' ? file.open({ readOnly: true, cacheBytes: 0 }) : db;
    const changed = [];
    watching.watch(({ from, to }) => {
      for (const { key } of watching.tree('t').diff(from, to)) changed.push(key);
    });
    const [best, result] = [await alone.compact(), await db.compact()];
    db.tree('t').set('later', 1);
    await until(() => changed.length > 0);
    expectSound(db);
    watching.close();
    expect(best.afterBytes).toBeLessThan(0.9 * best.beforeBytes);
    expect(result.afterBytes).toBeLessThan(1.1 * best.afterBytes);
    expect([result.heldBytes, result.heldBy.readers, changed]).toEqual([0, 0, ['later']]);
  });

  test.each(Object.keys(SHAPES))('that is stuck keeps its revision of %s', async (shape) => {
    const file = new SharedFile();
    const db = file.open();
    SHAPES[shape](db);
    const manager = managerOf(where === 'another' ? file.open({ readOnly: true }) : db);
    const pin = manager.pins.pinLatest('following');
    if (where === 'the same') db.tag('moves the latest commit on');
    const { beforeBytes, afterBytes, heldBy } = await db.compact();
    expect([afterBytes <= beforeBytes, heldBy.readers]).toEqual([true, 1]);
    manager.nodes.cache.clear();
    expect(Array.from(manager.catalogOf(pin).collections(), ([name]) => name)).toEqual(['t']);
  });
});

describe('iterators that are left open', () => {
  const LEAVERS = {
    iterator: (tree) => tree.keys(),
    cursor: (tree) => tree.cursor(),
    stream: (tree) => tree.getStream('large'),
  };

  test.each(Object.keys(LEAVERS))('a %s after each commit gets one warning', (kind) => {
    const warn = jest.spyOn(defaultHost, 'warn');
    const db = open();
    const tree = db.tree('t', { value: codecs.bytes });
    // A stream of a small value holds no pin.
    tree.set('large', new Uint8Array(1_100_000));
    const left = upTo(200).map((n) => LEAVERS[kind](tree.set(0, new Uint8Array(5000).fill(n))));
    expect(warn.mock.calls).toEqual([[expect.stringMatching(/unfinished iterators/)]]);
    expect(db.readers()).toHaveLength(left.length);
  });

  test('so do a few that each hold much, on a reader too, and they keep their revisions', () => {
    const warn = jest.spyOn(defaultHost, 'warn');
    const file = new SharedFile();
    const [db, reader] = [file.open(), file.open({ readOnly: true })];
    const left = upTo(12).map(
      (n) => (fill(db, 400, `${n}`.repeat(200)), reader.tree('t').values()),
    );
    expect(warn).toHaveBeenCalledTimes(1);
    left.forEach((values, n) => expect([...new Set(values)]).toEqual([`${n}`.repeat(200)]));
  });

  test('those that hold little, or one revision, or have ended, get none', () => {
    const warn = jest.spyOn(defaultHost, 'warn');
    const db = open();
    fill(db, 10, 0);
    const tree = db.tree('t');
    const left = [
      ...upTo(2000).map(() => tree.keys()),
      ...upTo(20).map((n) => tree.set(0, n).keys()),
    ];
    for (const n of upTo(300)) tree.set(0, n).keys().return();
    expect([warn.mock.calls, db.readers().length]).toEqual([[], left.length]);
  });
});

describe(`many pins (seed ${testSeed})`, () => {
  /** The work of a commit, a snapshot, an iterator and two releases, beside `count` older pins. */
  function workBeside(count, mode) {
    const path = tempPath();
    const db = open(path, {
      log: false,
      durability: 'relaxed',
      writers: mode === 'many' ? 'many' : 'one',
    });
    const tree = db.tree('t');
    const holder = mode === 'exclusive' ? db : open(path, { readOnly: true });
    const take = (n) => {
      tree.set(0, n);
      const snapshot = (mode === 'many' ? db : holder).snapshot();
      return { n, snapshot, keys: holder.tree('t').keys() };
    };
    const held = shuffled(upTo(count).map(take));
    const [reads, writes] = [jest.spyOn(fs, 'readSync'), jest.spyOn(fs, 'writeSync')];
    const moves = jest.spyOn(TreeCursor.prototype, 'moveTo');
    for (const { n, snapshot, keys } of held.slice(0, 40)) {
      expect(snapshot.tree('t').get(0)).toBe(n);
      snapshot.close();
      keys.return();
      held.push(take(n));
    }
    // Pages are written whole, and pins are not.
    const pinBytes = ({ mock }) =>
      mock.results.reduce((sum, { value }) => sum + (value % 4096 === 0 ? 0 : value), 0);
    const work = [pinBytes(reads), pinBytes(writes), moves.mock.calls.length];
    jest.restoreAllMocks();
    expectSound(db);
    holder.close();
    db.close();
    return work;
  }

  test.each(['exclusive', 'read-only', 'many'])('cost a commit or a pin no more: %s', (mode) => {
    const [few, many] = [workBeside(60, mode), workBeside(400, mode)];
    many.forEach((work, index) => expect(work).toBeLessThan(2 * few[index]));
  });

  test('all that pins held is freed, whichever writer filed it and whatever was given up', () => {
    const random = new Random(testSeed);
    const file = new SharedFile();
    const handles = [1, 2].map(() =>
      file.open({ writers: 'many', keepRevisions: 2, cacheBytes: 0 }),
    );
    const held = [];
    const anyHandle = () => random.pick(handles);
    for (const n of upTo(400)) {
      anyHandle().tree('t').set(0, n);
      if (random.chance(0.3)) anyHandle().begin().rollback();
      if (random.chance(0.6)) held.push([n, anyHandle().snapshot()]);
      if (held.length === 0 || random.chance(0.6)) continue;
      const [[value, snapshot]] = held.splice(random.below(held.length), 1);
      expect(snapshot.tree('t').get(0)).toBe(value);
      snapshot.close();
    }
    for (const n of upTo(4)) handles[0].tree('t').set(0, n);
    const { nodes } = managerOf(handles[0]);
    const waiting = new CopiedPages(nodes.tree(managerOf(handles[0]).latest().copiedPages));
    const latest = managerOf(handles[0]).latest().sequence;
    const pinned = held.map(([, snapshot]) => snapshot.scope.pin.root.sequence);
    const orphans = [...waiting.filed()].filter(
      ({ holder }) => holder < latest - 4 && !pinned.includes(holder),
    );
    expect([orphans, held.length > 10]).toEqual([[], true]);
    expectSound(handles[0]);
  });
});
