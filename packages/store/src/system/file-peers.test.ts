import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import os from 'node:os';
import { dirname, join } from 'node:path';
import timers from 'node:timers';
import util from 'node:util';
import { Worker } from 'node:worker_threads';
import {
  availableSurroundings,
  bundleProgram,
  nodeIn,
  Random,
  signal,
  tempPath,
  testSeed,
  variantsOf,
} from '@treering/testkit';
import { Census } from '../sharing/census';
import { loadFileLocks, survivesAddon } from './file-locks';
import { openFile } from './files';

const posixTest = process.platform === 'win32' ? test.skip : test;
const linuxTest = process.platform === 'linux' ? test : test.skip;
const rootTest = process.getuid?.() === 0 ? test : test.skip;
const program = bundleProgram(join(__dirname, 'handle.fixture.ts'));
const realLocks = loadFileLocks();
const NO_ADDON = { locks: null };
const LOCKED = expect.objectContaining({ code: 'LOCKED' });

let path, folder, handles, children;

function open({ at = path, locks = realLocks, readOnly = false } = {}) {
  const handle = openFile(at, { readOnly, create: true }, () => locks ?? undefined);
  handles.push(handle);
  return handle.peers;
}

function startIn(surroundings, ...args) {
  const [command, ...flags] = nodeIn(surroundings);
  const stdio = ['ignore', 1, surroundings === 'contained' ? 'ignore' : 2, 'ipc'];
  children.push(spawn(command, [...flags, program, ...args], { stdio }));
  return children.at(-1);
}

const start = (...args) => startIn('addon', ...args);
const kill = (child) => Promise.all([once(child, 'exit'), signal(child, 'SIGKILL')]);
/** Runs a test that starts programs in these surroundings, unless the system forbids one. */
const testIn = (...list) =>
  list.every((one) => availableSurroundings().includes(one)) ? test : test.skip;
const PAIRS = [
  ['with locks', {}, {}],
  ['without locks', NO_ADDON, NO_ADDON],
  ['with locks, then without', {}, NO_ADDON],
  ['without locks, then with', NO_ADDON, {}],
];

const pin = (sequence) => ({
  sequence,
  deep: true,
  sinceMs: 2 ** 41,
  root: new Uint8Array(209).fill(3),
});
const holding = (...sequences) => ({ pins: sequences.map(pin), holdsAll: false });
const seenBy = (peers) =>
  peers.scan().flatMap((peer) => (peer.holdsAll ? 'all' : peer.pins.map((p) => p.sequence)));
const markers = () => fs.readdirSync(folder).filter((name) => /\.(pins|solo)$/.test(name));
const fail = (code) => () => {
  throw Object.assign(new Error(code), { code });
};

/** Real locks that run `action` just before or after the first attempt to lock in `mode`. */
function interrupted(mode, when, action) {
  let done = false;
  const tryLock = (descriptor, asked) => {
    const fires = !done && asked === mode && (done = true);
    if (fires && when === 'before') action();
    const locked = realLocks.tryLock(descriptor, asked);
    if (fires && when === 'after') action();
    return locked;
  };
  return { locks: { ...realLocks, tryLock } };
}

beforeEach(() => {
  path = tempPath();
  folder = `${path}-pins`;
  fs.writeFileSync(path, '');
  handles = [];
  children = [];
});

afterEach(() => {
  jest.restoreAllMocks();
  for (const child of children) child.kill('SIGKILL');
  for (const { peers, device } of handles) {
    peers.close();
    device.close();
  }
});

test('the addon loads', () => expect(realLocks).toBeDefined());

test.each(PAIRS)(
  'there is one writer, and closing another handle does not free its lock, %s',
  (_, one, others) => {
    const [first, second, third] = [open(one), open(others), open(others)];
    expect([first.lockWriter(0), second.lockWriter(0), second.lockWriter(30)]).toEqual([
      true,
      false,
      false,
    ]);
    second.close();
    handles[1].device.close();
    expect(third.lockWriter(0)).toBe(false);
    first.unlockWriter();
    expect(third.lockWriter(0)).toBe(true);
    expect(() => second.scan()).toThrow(expect.objectContaining({ code: 'CLOSED' }));
  },
);

test.each(PAIRS)(
  'pins and recovery are seen by others, and the last to leave removes the folder, %s',
  (_, one, other) => {
    const [writer, reader] = [open(one), open({ ...other, readOnly: true })];
    expect(fs.existsSync(folder)).toBe(false);
    expect(writer.scan()).toEqual([]);
    const many = holding(...Array.from({ length: 100 }, (_, index) => 2 ** 40 + index));
    expect(reader.publish(many)).toBe(true);
    expect(writer.scan()).toEqual([
      {
        ...many,
        processId: process.pid,
        threadId: expect.any(Number),
        knowsLog: true,
      },
    ]);
    reader.publish(holding(5));
    expect([seenBy(writer), seenBy(reader)]).toEqual([[5], []]);
    expect(reader.isRecovered()).toBe(false);
    writer.announceRecovered();
    writer.publish(holding());
    expect([reader.isRecovered(), writer.isRecovered()]).toEqual([true, false]);
    writer.close();
    expect(reader.isRecovered()).toBe(false);
    reader.close();
    expect(fs.existsSync(folder)).toBe(false);
  },
);

test('a scan by a lone handle lists nothing and opens nothing', () => {
  const writer = open();
  writer.scan();
  const spies = ['readdirSync', 'openSync', 'readSync'].map((name) => jest.spyOn(fs, name));
  writer.scan();
  expect(spies.map((spy) => spy.mock.calls.length)).toEqual([0, 0, 1]);
});

test.each([
  ['a pin', holding(7)],
  ['a long list', holding(...Array(40).keys())],
  ['every revision', { pins: [], holdsAll: true }],
])('an idle handle lets go of %s once it can write its pin file again', (_, list) => {
  const [reader, writer] = [open(), open()];
  reader.publish(list);
  const before = seenBy(writer);
  const due = [];
  jest.spyOn(timers, 'setTimeout').mockImplementation((tick) => ({ unref: () => due.push(tick) }));
  const write = jest.spyOn(fs, 'writeSync').mockImplementation(fail('ENOSPC'));
  expect(reader.publish(holding())).toBe(false);
  due.pop()();
  expect(seenBy(writer)).toEqual(before);
  write.mockRestore();
  due.pop()();
  expect([seenBy(writer), due]).toEqual([[], []]);
});

describe.each(PAIRS.slice(1))('a claim that cannot be withdrawn, %s,', (_, one, other) => {
  function endTurnFailing(count) {
    const [first, second] = [open(one), open(other)];
    expect(first.lockWriter(0)).toBe(true);
    const due = [];
    // Asking a sign of life sets a longer timer.
    jest
      .spyOn(timers, 'setTimeout')
      .mockImplementation((tick, ms) => ({ unref: () => ms === 1000 && due.push(tick) }));
    const truncate = jest.spyOn(fs, 'ftruncateSync');
    while (count-- > 0) truncate.mockImplementationOnce(fail('EIO'));
    // Its commit has been made, so an error here would mislead.
    first.unlockWriter();
    return { first, second, due };
  }

  test('keeps nobody out if that fails once', () => {
    expect(endTurnFailing(1).second.lockWriter(0)).toBe(true);
  });

  test('goes later, though its owner is idle', () => {
    const { second, due } = endTurnFailing(4);
    due.pop()();
    expect(second.lockWriter(0)).toBe(false);
    due.pop()();
    expect([due.length, second.lockWriter(0)]).toEqual([0, true]);
  });

  test('stays if its owner has the turn again', () => {
    const { first, second, due } = endTurnFailing(2);
    expect(first.lockWriter(0)).toBe(true);
    due.pop()();
    expect(second.lockWriter(0)).toBe(false);
  });
});

describe('a lock that cannot be given back', () => {
  function endTurnFailing() {
    const unlock = jest.fn(realLocks.unlock);
    const [first, second] = [open({ locks: { ...realLocks, unlock } }), open()];
    expect(first.lockWriter(0)).toBe(true);
    const due = new Set();
    jest
      .spyOn(timers, 'setTimeout')
      .mockImplementation((tick) => ({ unref: () => (due.add(tick), tick) }));
    jest.spyOn(timers, 'clearTimeout').mockImplementation((tick) => due.delete(tick));
    unlock.mockImplementationOnce(fail('ENOLCK'));
    first.unlockWriter();
    expect([due.size, second.lockWriter(0)]).toEqual([1, false]);
    return { first, second, due };
  }

  test('goes later, though its owner is idle', () => {
    const { second, due } = endTurnFailing();
    [...due][0]();
    expect(second.lockWriter(0)).toBe(true);
  });

  test('is not tried again after closing, when its descriptor may be that of another file', () => {
    const { first, due } = endTurnFailing();
    first.close();
    expect(due.size).toBe(0);
  });
});

test('a pin file with any checked byte wrong holds everything', () => {
  open().publish(holding(5));
  const file = fs.openSync(join(folder, markers()[0]), 'r+');
  const bytes = fs.readFileSync(file);
  const writer = open();
  for (let at = 1; at < bytes.length; at++) {
    fs.writeSync(file, Uint8Array.of(bytes[at] ^ 0x80), 0, 1, at);
    expect(seenBy(writer)).toEqual(['all']);
    fs.writeSync(file, bytes, at, 1, at);
  }
  fs.closeSync(file);
  expect(seenBy(writer)).toEqual([5]);
});

posixTest('a handle keeps a few descriptors, however many others it scans', () => {
  const others = Array.from({ length: 30 }, (_, sequence) => {
    const peers = open();
    peers.publish(holding(sequence));
    return peers;
  });
  const before = fs.readdirSync('/dev/fd').length;
  expect([seenBy(others[0]).length, seenBy(others[0]).length]).toEqual([29, 29]);
  expect(fs.readdirSync('/dev/fd').length - before).toBeLessThan(6);
  for (const peers of others.slice(2)) peers.close();
  expect(seenBy(others[0])).toEqual([1]);
});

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

describe('races', () => {
  test('a marker swept before it is locked is made again', () => {
    const writer = open();
    const reader = open(interrupted('exclusive', 'before', () => writer.scan()));
    expect(reader.publish(holding(5))).toBe(true);
    expect(seenBy(writer)).toEqual([5]);
  });

  test('two probes of a dead marker both find it dead', () => {
    const other = open();
    fs.mkdirSync(folder);
    const prefix = fs.statSync(path, { bigint: true }).ino.toString(16);
    fs.writeFileSync(join(folder, `${prefix}-0123456789abcdef.pins`), 'torn');
    let inner;
    const outer = seenBy(open(interrupted('shared', 'after', () => (inner = seenBy(other)))));
    expect([outer, inner, markers().length]).toEqual([[], [], 2]);
  });

  posixTest('handles that lose the token to a departing one make another', () => {
    const [writer, reader] = [open(), open()];
    reader.publish(holding(5));
    writer.scan();
    fs.unlinkSync(join(folder, 'token'));
    expect(seenBy(writer)).toEqual([5]);
    open().publish(holding(6));
    expect(seenBy(writer).sort()).toEqual([5, 6]);
  });

  test.each([0, 1])('a pin handed over between the reads of two markers is seen (%d)', (giver) => {
    const pair = [open(), open()];
    pair.forEach((peers) => peers.publish(holding()));
    pair[giver].publish(holding(5));
    let probes = 0;
    const tryLock = (descriptor, mode) => {
      if (mode === 'shared' && ++probes === 2) {
        pair[1 - giver].publish(holding(5));
        pair[1 - giver].announceJoin();
        pair[giver].publish(holding());
      }
      return realLocks.tryLock(descriptor, mode);
    };
    expect(seenBy(open({ locks: { ...realLocks, tryLock } }))).toEqual([5]);
    expect(probes).toBe(4);
  });

  test.each([NO_ADDON, {}])(
    'of two writers that claim at the same moment, one wins (%#)',
    (options) => {
      const { ftruncateSync } = fs;
      for (const when of ['before', 'after']) {
        const [first, second] = [open(options), open(NO_ADDON)];
        first.scan();
        let secondWon;
        // The second arrives only now, so the first has not listed it yet.
        jest.spyOn(fs, 'ftruncateSync').mockImplementationOnce((...args) => {
          if (when === 'before') secondWon = second.lockWriter(0);
          ftruncateSync(...args);
          if (when === 'after') secondWon = second.lockWriter(0);
        });
        expect([first.lockWriter(0), secondWon]).toEqual([when === 'after', when === 'before']);
        [first, second].forEach((peers) => peers.close());
      }
    },
  );

  test('processes that come and go at once miss no pin and leave nothing', async () => {
    const three = ['addon', 'addon', 'bare'].map((where) => startIn(where, 'churn', path));
    const exits = await Promise.all(three.map((child) => once(child, 'exit')));
    expect(exits.map(([code]) => code)).toEqual([0, 0, 0]);
    expect(fs.existsSync(folder)).toBe(false);
  });
});

describe('other names', () => {
  posixTest('a symbolic link leads to the same lock and pins', () => {
    fs.symlinkSync(path, `${path}.link`);
    const [direct, linked] = [open(), open({ at: `${path}.link` })];
    linked.publish(holding(5));
    expect([direct.lockWriter(0), linked.lockWriter(0), seenBy(direct)]).toEqual([
      true,
      false,
      [5],
    ]);
  });

  test('hard links share the lock, but pins promise nothing', () => {
    fs.linkSync(path, `${path}.link`);
    expect(() => open(NO_ADDON).lockWriter(0)).toThrow(/hard link/);
    const [direct, linked] = [open(), open({ at: `${path}.link` })];
    expect([direct.lockWriter(0), linked.lockWriter(0)]).toEqual([true, false]);
    expect(linked.publish(holding(5))).toBe(false);
  });

  posixTest('a handle on a replaced file neither writes nor speaks for the new one', () => {
    const old = open();
    old.announceRecovered();
    fs.unlinkSync(path);
    expect(open().isRecovered()).toBe(false);
    expect(() => old.lockWriter(0)).toThrow(/removed or replaced/);
  });
});

describe('other threads and processes', () => {
  describe.each([
    ['process', 'addon'],
    ['process', 'bare'],
    ['process', 'contained'],
    ['worker', 'addon'],
    ['worker', 'bare'],
  ])('a killed %s (%s)', (kind, where) => {
    testIn(where).each([{}, NO_ADDON])('takes its lock and pins with it (%#)', async (options) => {
      const execArgv = nodeIn(where).slice(1);
      const other =
        kind === 'process'
          ? startIn(where, 'hold', path)
          : new Worker(program, { workerData: ['hold', path], execArgv });
      await once(other, 'message');
      const isSolo = markers()[0].endsWith('.solo');
      const peers = open(options);
      const state = () => [peers.lockWriter(0), peers.isRecovered(), seenBy(peers)];
      const before = state();
      await (kind === 'worker' ? other.terminate() : kill(other));
      expect([isSolo, ...before]).toEqual([where !== 'addon', false, true, [7]]);
      expect(state()).toEqual([true, false, []]);
      peers.close();
      expect(fs.existsSync(folder)).toBe(false);
    });
  });

  posixTest('a stopped writer stays alive, however often it is asked', async () => {
    const other = startIn('bare', 'hold', path);
    await once(other, 'message');
    signal(other, 'SIGSTOP');
    const peers = open(NO_ADDON);
    for (let asks = 0; asks < 600; asks++) expect(peers.lockWriter(0)).toBe(false);
    expect(peers.isRecovered()).toBe(true);
  });

  test('a writer keeps its turn while an exit handler may still write', async () => {
    expect((await once(start('exit-late', path), 'exit'))[0]).toBe(0);
    expect(open(NO_ADDON).lockWriter(0)).toBe(true);
  });

  for (const list of variantsOf([
    ['addon', 'addon', 'addon', 'addon'],
    ['addon', 'bare', 'contained', 'contained'],
    ['addon', 'addon', 'bare', 'bare'],
  ]))
    testIn(...list)(`four processes take 500 turns each (${list})`, async () => {
      const four = list.map((where) => startIn(where, 'count', path));
      await Promise.all(four.map((child) => once(child, 'message')));
      const done = four.map((child) => once(child, 'message'));
      four.forEach((child) => child.send('go'));
      const seen = (await Promise.all(done)).flatMap(([values]) => values);
      expect(new Set(seen).size).toBe(2000);
      expect(fs.readFileSync(path).readUint32BE()).toBe(2000);
    });

  test('a writer defers to the one who is next in line, but not for ever', () => {
    const peers = open();
    peers.scan();
    const next = fs.openSync(join(folder, 'token'), 'r+');
    realLocks.tryLock(next, 'exclusive');
    const wait = jest.spyOn(Atomics, 'wait');
    expect(peers.lockWriter(60_000)).toBe(true);
    expect(wait).toHaveBeenCalled();
    fs.closeSync(next);
  });

  test.each(['exit', 'exit-solo'])('%s without closing leaves nothing', async (job) => {
    expect((await once(start(job, path), 'exit'))[0]).toBe(0);
    expect(fs.existsSync(folder)).toBe(false);
  });

  rootTest('another user publishes once the folder exists, and reads without before', async () => {
    fs.chmodSync(dirname(path), 0o755);
    fs.chmodSync(path, 0o644);
    expect((await once(start('read', path, '54321'), 'message'))[0]).toBe(false);
    const writer = open();
    writer.lockWriter(0);
    expect((await once(start('read', path, '54321'), 'message'))[0]).toBe(true);
    expect(seenBy(writer)).toEqual([7]);
  });

  posixTest.each([
    [0o600, 0o1700],
    [0o640, 0o1770],
    [0o644, 0o1777],
  ])('file mode %d gives folder mode %d', (mode, expected) => {
    fs.chmodSync(path, mode);
    open().scan();
    expect(fs.statSync(folder).mode & 0o7777).toBe(expected);
  });
});

describe('signs of life', () => {
  const filesOf = (pattern) => fs.readdirSync(folder).filter((name) => pattern.test(name));

  async function leaveDeadWriter() {
    const other = startIn('bare', 'hold', path);
    await once(other, 'message');
    await kill(other);
  }

  test('they work under a path that is too long for a socket', async () => {
    path = join(dirname(path), `${'é'.repeat(70)}.db`);
    fs.writeFileSync(path, '');
    await leaveDeadWriter();
    const [first, second] = [open(NO_ADDON), open(NO_ADDON)];
    expect([first.lockWriter(0), second.lockWriter(0)]).toEqual([true, false]);
  });

  test.each([
    ['pins', NO_ADDON],
    ['solo', NO_ADDON],
    ['solo', {}],
  ])(
    'a .%s marker without one, as version 0.1.0 leaves, is never swept on a guess (%#)',
    (suffix, options) => {
      const name = `1-0123456789abcdef.${suffix}`;
      fs.mkdirSync(folder);
      fs.writeFileSync(join(folder, name), '');
      expect(() => open(options).lockWriter(0)).toThrow(folder);
      expect(markers()).toEqual([name]);
    },
  );

  linuxTest('a refusal proves nothing of a handle on another machine', async () => {
    await leaveDeadWriter();
    const NFS = { type: 0x6969 };
    jest.spyOn(fs, 'statfsSync').mockReturnValue(NFS);
    for (const options of [{}, NO_ADDON]) expect(() => open(options).lockWriter(0)).toThrow(LOCKED);

    fs.rmSync(folder, { recursive: true });
    expect([open(NO_ADDON).lockWriter(0), open(NO_ADDON).isRecovered()]).toEqual([true, false]);
    jest.spyOn(fs, 'readFileSync').mockReturnValueOnce('another boot');
    expect(() => open(NO_ADDON).scan()).toThrow(LOCKED);
  });

  linuxTest('no refusal is believed where a handle is refused by its own', async () => {
    await leaveDeadWriter();
    const [dead] = filesOf(/\.live$/);
    const peers = open(NO_ADDON);
    peers.publish(holding());
    const own = join(
      folder,
      filesOf(/\.live$/).find((name) => name !== dead),
    );
    fs.unlinkSync(own);
    fs.linkSync(join(folder, dead), own);
    expect([peers.lockWriter(0), peers.isRecovered(), seenBy(peers)]).toEqual([false, false, [7]]);
    expect(peers.explainLock()).toContain(folder);
  });

  test('a sign is shown even if the folder is removed just before', () => {
    const { mkdirSync, openSync } = fs;
    fs.writeFileSync(path, 'a header');
    jest.spyOn(fs, 'mkdirSync').mockImplementationOnce(() => {});
    jest.spyOn(fs, 'openSync').mockImplementation((name, ...rest) => {
      if (String(name).endsWith('.solo')) mkdirSync(folder, { recursive: true });
      return openSync(name, ...rest);
    });
    expect([open(NO_ADDON).lockWriter(0), open(NO_ADDON).lockWriter(0)]).toEqual([true, false]);
    expect(markers()).toHaveLength(2);
  });

  test('a writer that cannot claim its turn, or list its rivals, does not take it', () => {
    for (const call of ['ftruncateSync', 'readdirSync']) {
      const [peers, other] = [open(), open(NO_ADDON)];
      [peers, other].forEach((each) => each.publish(holding()));
      const spy = jest.spyOn(fs, call).mockImplementation(fail('EIO'));
      expect(() => peers.lockWriter(0)).toThrow(expect.objectContaining({ code: 'IO' }));
      spy.mockRestore();
      expect(other.lockWriter(0)).toBe(true);
      other.close();
    }
  });

  posixTest('a writer without locks takes no turn once its folder has been removed', () => {
    const peers = open(NO_ADDON);
    peers.scan();
    fs.rmSync(folder, { recursive: true });
    expect(() => peers.lockWriter(0)).toThrow(/open it again/);
  });

  test('what version 0.1.0 leaves of a marker that it sweeps goes later', async () => {
    await leaveDeadWriter();
    fs.unlinkSync(join(folder, markers()[0]));
    for (const name of filesOf(/./)) fs.utimesSync(join(folder, name), 1, 1);
    const peers = open();
    peers.scan();
    peers.close();
    expect(fs.existsSync(folder)).toBe(false);
  });

  test.each([
    [{}, true],
    [{ deno: '2.9.6' }, false],
    [{ bun: '1.3.14' }, false],
    [{ bun: '1.10.0' }, true],
    [{ bun: '2.0.0' }, true],
  ])('the addon is loaded in %j: %s', (versions, expected) => {
    expect(survivesAddon(versions)).toBe(expected);
  });
});

describe('fallbacks', () => {
  test('handles see each other where an empty file has no inode number of its own', () => {
    const { fstatSync } = fs;
    jest.spyOn(fs, 'fstatSync').mockImplementation((...args) => {
      const stats = fstatSync(...args);
      return Number(stats.size) > 0 ? stats : Object.assign(stats, { ino: args[1] ? 1n : 1 });
    });
    const creator = open();
    creator.publish(holding(5));
    fs.writeFileSync(path, 'a header');
    const later = open();
    later.publish(holding(6));
    expect([seenBy(later), seenBy(creator)]).toEqual([[5], [6]]);
  });

  // The addon takes the name from libuv, which has none for ENOLCK.
  const noLocks = fail(util.getSystemErrorName(-os.constants.errno.ENOLCK));
  const NO_SUPPORT = { locks: { tryLock: noLocks, unlock: noLocks } };

  linuxTest.each([
    [NO_ADDON, NO_ADDON],
    [NO_ADDON, {}],
    [{}, NO_ADDON],
    [NO_SUPPORT, NO_SUPPORT],
  ])(
    'a handle with neither locks nor a sign of life is alone (%#)',
    (firstOptions, secondOptions) => {
      jest.spyOn(fs, 'chmodSync').mockImplementation(fail('EPERM'));
      const [first, second] = [open(firstOptions), open(secondOptions)];
      expect(first.lockWriter(0)).toBe(true);
      for (const use of ['lockWriter', 'scan', 'isRecovered'])
        expect(() => second[use](0)).toThrow(LOCKED);
      expect(first.scan()).toEqual([]);
      first.unlockWriter();
      expect(() => second.publish(holding())).toThrow(folder);
      first.close();
      expect(second.lockWriter(0)).toBe(true);
    },
  );

  test('on a read-only file system readers work, and a writer needs locks', () => {
    jest.spyOn(fs, 'mkdirSync').mockImplementation(fail('EROFS'));
    for (const options of [{}, NO_ADDON]) {
      const reader = open({ ...options, readOnly: true });
      expect([reader.publish(holding(5)), reader.isRecovered(), reader.scan()]).toEqual([
        false,
        false,
        [],
      ]);
      reader.announceJoin();
    }
    expect(() => open(NO_ADDON).lockWriter(0)).toThrow(LOCKED);
    expect(open().lockWriter(0)).toBe(true);
  });

  test('a folder that cannot be listed holds everything', () => {
    jest.spyOn(fs, 'readdirSync').mockImplementation(fail('EACCES'));
    expect(seenBy(open())).toContain('all');
  });
});
