// Whole databases on one simulated file, with the writer's steps put between a reader's calls.
import { SLOT_OFFSETS } from '@treering/store/records';
import { expectSound, failure, fill, managerOf, SharedFile } from '../history/history.fixture';

const KEYS = 60;
const READER = { readOnly: true, cacheBytes: 0 };

/** Every commit sets all values to its revision. */
const isWhole = (snapshot) =>
  [...snapshot.tree('t').values()].join() === Array(KEYS).fill(snapshot.revision).join();

function setUp(options = {}) {
  const file = new SharedFile();
  const [writerPeers, peers] = [file.hub.connect(), file.hub.connect()];
  const writer = file.open({ log: false, ...options }, writerPeers);
  fill(writer, KEYS, 1);
  const reader = file.open(READER, peers);
  const device = file.disk.open();
  let tx;
  const scan = () => void (tx = writer.begin());
  /** The worst that any allocation could do: every free page is overwritten. */
  const reuse = () => {
    const { pages } = managerOf(writer).writer!.freeList!;
    for (let page = 16; page < file.disk.sizeBytes / 512; page++) {
      if (!pages.isTaken(page)) device.write(new Uint8Array(512), page * 512);
    }
  };
  const commit = () => {
    const tree = tx.tree('t');
    for (let key = 0; key < KEYS; key++) tree.set(key, writer.revision + 1);
    tx.commit();
  };

  /** Runs `work`, and `onGap` before each of the reader's calls that the writer could notice. */
  function withGaps<T>(onGap: () => void, work: () => T): T {
    let isInGap = false;
    const gap = () => {
      if (isInGap) return;
      isInGap = true;
      onGap();
      isInGap = false;
    };
    peers.before = (call) => call !== 'scan' && gap();
    file.disk.onCall = (call, offset) => call === 'read' && offset === 0 && gap();
    try {
      return work();
    } finally {
      peers.before = file.disk.onCall = undefined;
    }
  }
  return { file, writer, writerPeers, reader, peers, scan, reuse, commit, withGaps };
}

/** Calls `run` once for every way in which it can answer its own `choose(count)` calls. */
function everyChoice(run: (choose: (count: number) => number) => void): number {
  const path: number[][] = [];
  let runs = 0;
  do {
    let depth = 0;
    run((count) => (path[depth++] ??= [0, count])[0]);
    runs++;
    while (path.length > 0 && ++path.at(-1)![0] === path.at(-1)![1]) path.pop();
  } while (path.length > 0);
  return runs;
}

/** Tries each way to spread `steps` over the gaps of `take`, and counts what became of the snapshot. */
function outcomesOf(world, prepare) {
  const counts = { whole: 0, gone: 0, broken: 0 };
  everyChoice((choose) => {
    const { steps, take } = prepare();
    const runSome = (count) => steps.splice(0, count).forEach((step) => step());
    let snapshot;
    try {
      snapshot = world.withGaps(() => runSome(choose(steps.length + 1)), take);
      runSome(Infinity);
      world.reuse();
      counts[isWhole(snapshot) ? 'whole' : 'broken']++;
    } catch (error) {
      if (error.code !== 'NOT_FOUND' && error.code !== 'CORRUPT') throw error;
      counts[error.code === 'NOT_FOUND' ? 'gone' : 'broken']++;
    }
    runSome(Infinity);
    snapshot?.close();
    world.commit();
  });
  return counts;
}

describe('in every interleaving with scan, reuse and commit', () => {
  const latest = (world) => {
    const { scan, reuse, commit, reader } = world;
    return outcomesOf(world, () => {
      scan();
      return { steps: [commit, scan, reuse, commit, scan], take: () => reader.snapshot() };
    });
  };
  const kept = (world) => {
    const { scan, reuse, commit, reader, writer } = world;
    return outcomesOf(world, () => {
      scan();
      const revision = writer.revision - 1;
      return { steps: [commit, scan, reuse], take: () => reader.snapshot(revision) };
    });
  };
  const joined = (world) => {
    const { scan, reuse, commit, reader, file } = world;
    const holder = file.open(READER);
    return outcomesOf(world, () => {
      const held = holder.snapshot();
      scan();
      commit();
      const steps = [() => held.close(), scan, reuse];
      return { steps, take: () => reader.snapshot(held.revision) };
    });
  };
  /** Makes the reader publish something else than it should. */
  const weaken = ({ peers }, change) => {
    const publish = peers.publish.bind(peers);
    peers.publish = (list) => publish(change(list));
  };

  test('a snapshot of the latest revision is whole', () => {
    const world = setUp();
    const { whole, ...others } = latest(world);
    expect(others).toEqual({ gone: 0, broken: 0 });
    expect(whole).toBeGreaterThan(100);
    expectSound(world.writer);
  });

  test('but not if the header goes unchecked after the pin is published', () => {
    const world = setUp();
    const { pins } = managerOf(world.reader);
    const pinChosen = pins.pinChosen.bind(pins);
    pins.pinLatest = (kind) => {
      const header = managerOf(world.reader).latest();
      world.peers.publish({ pins: [], holdsAll: false });
      // No more gaps: the pin appears at once, for a header that was read before.
      world.peers.before = world.file.disk.onCall = undefined;
      return pinChosen(kind, () => header);
    };
    expect(latest(world).broken).toBeGreaterThan(0);
  });

  describe.each([
    ['a kept revision that is being dropped', kept, { keepRevisions: 1 }],
    ["another handle's snapshot that is being closed", joined, {}],
  ])('a snapshot of %s', (_, scenario, options) => {
    const start = () => {
      const world = setUp(options);
      fill(world.writer, KEYS, 2);
      return world;
    };

    test('is whole or not found', () => {
      const world = start();
      const { whole, gone, broken } = scenario(world);
      expect([whole > 0, gone > 0, broken]).toEqual([true, true, 0]);
      expectSound(world.writer);
    });

    test('but not unless everything is held while it is chosen', () => {
      const world = start();
      weaken(world, (list) => ({ ...list, holdsAll: false }));
      expect(scenario(world).broken).toBeGreaterThan(0);
    });
  });
});

test.each([true, false])("a join inside the writer's scan (announced: %s)", (isAnnounced) => {
  const { file, writerPeers, reader, peers, scan, reuse, commit } = setUp();
  const held = file.open(READER).snapshot();
  scan();
  commit();
  if (!isAnnounced) peers.announceJoin = () => {};
  let joined;
  // The joiner has been read, with no pin yet; the holder comes next, with none any more.
  writerPeers.after = (call) => {
    if (call !== 'readPeer' || joined) return;
    joined = reader.snapshot(held.revision);
    held.close();
  };
  scan();
  reuse();
  if (isAnnounced) expect(isWhole(joined)).toBe(true);
  else expect(() => isWhole(joined)).toThrow(failure('CORRUPT'));
});

test('a reader gets its snapshot although the writer commits between any two of its calls', () => {
  const { writer, reader, scan, reuse, commit, withGaps } = setUp();
  const round = () => [scan, reuse, commit].forEach((step) => step());
  const snapshot = withGaps(round, () => reader.snapshot());
  round();
  round();
  expect(isWhole(snapshot)).toBe(true);
  expect(writer.readers()).toMatchObject([{ revision: snapshot.revision }]);
});

test('a bare read that the writer overtakes is repeated under a pin', () => {
  const { file, reader, scan, reuse, commit } = setUp();
  const tree = reader.tree('t');
  file.disk.onCall = (_, offset) => {
    if (offset === 0) return;
    file.disk.onCall = undefined;
    [scan, commit, scan, reuse].forEach((step) => step());
  };
  expect(tree.get(50)).toBe(2);
});

describe('headers', () => {
  test.each(SLOT_OFFSETS)('a bad slot at %i beside a live writer is read again', (offset) => {
    const { file, writer, reader } = setUp();
    fill(writer, KEYS, 2);
    file.disk.flipBit(offset + 40, 0);
    let reads = 0;
    // As if the write were still going on for the reader's first few looks.
    file.disk.onCall = () => ++reads === 6 && file.disk.flipBit(offset + 40, 0);
    expect([reader.revision, reads]).toEqual([2, 6]);
  });

  test.each(SLOT_OFFSETS)('a slot at %i that stays bad never moves a reader back', (offset) => {
    const { file, writer, reader } = setUp();
    fill(writer, KEYS, 2);
    expect(reader.revision).toBe(2);
    file.disk.flipBit(offset + 40, 0);
    expect(reader.read(isWhole) && reader.revision).toBe(2);
  });

  test('a read-only opener passes over a torn commit, writes nothing, and sees its number recur', () => {
    const { file, writer } = setUp();
    fill(writer, KEYS, 2);
    const lost = managerOf(writer).latest();
    file.powerCut();
    file.disk.flipBit(lost.catalog!.address.offset + 20, 0);
    const { write } = file.disk.counts;
    const reader = file.open({ readOnly: true });
    expect(reader.recovery).toMatchObject({ revision: 1, lostRevision: 2 });
    const first = reader.snapshot();
    expect([first.revision, file.disk.counts.write]).toEqual([1, write]);

    const next = file.open();
    expect(reader.revision).toBe(1);
    fill(next, KEYS, 'again');
    expect([reader.revision, reader.tree('t').get(0), isWhole(first)]).toEqual([2, 'again', true]);
  });
});

describe('a reader that cannot publish its pins', () => {
  function unseen() {
    const world = setUp();
    const { file, scan, reuse, commit } = world;
    const reader = file.open(READER, file.hub.connect({ canPublish: false }));
    return { ...world, reader, overtake: () => [scan, commit, scan, reuse].forEach((s) => s()) };
  }

  test('gets EXPIRED from snapshots and iterators, and can go on', () => {
    const { reader, overtake } = unseen();
    const [snapshot, values] = [reader.snapshot(), reader.tree('t').values()];
    expect(isWhole(snapshot)).toBe(true);
    overtake();
    expect(() => isWhole(snapshot)).toThrow(failure('EXPIRED', 'Take a new snapshot'));
    expect(() => [...values]).toThrow(failure('EXPIRED'));
    expect([reader.tree('t').get(0), reader.read(isWhole)]).toEqual([2, true]);
  });

  test.each([
    ['revisions()', (db) => db.revisions()],
    ['readers()', (db) => db.readers()],
    ['snapshot(tag)', (db) => db.snapshot('first')],
  ])('never takes a reused page for damage in %s', (_, call) => {
    const { file, writer, reader, scan, reuse } = unseen();
    writer.tag('first');
    file.disk.onCall = (_, offset) => {
      if (offset === 0) return;
      file.disk.onCall = undefined;
      writer.tag('second');
      scan();
      reuse();
    };
    expect(() => call(reader)).not.toThrow();
    expect(file.disk.onCall).toBeUndefined();
  });

  test('still reports damage as damage', () => {
    const { file, writer, reader } = unseen();
    file.disk.flipBit(managerOf(writer).latest().catalog!.address.offset + 20, 0);
    expect(() => reader.read(isWhole)).toThrow(failure('CORRUPT'));
  });
});
