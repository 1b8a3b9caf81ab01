import { once } from 'node:events';
import fs from 'node:fs';
import os from 'node:os';
import { dirname, join } from 'node:path';
import timers from 'node:timers';
import util from 'node:util';
import { Worker } from 'node:worker_threads';
import { nodeIn, signal } from '@treering/testkit';
import {
  fail,
  holding,
  kill,
  linuxTest,
  LOCKED,
  markers,
  newFile,
  NO_ADDON,
  open,
  PAIRS,
  posixTest,
  program,
  realLocks,
  rootTest,
  seenBy,
  start,
  startIn,
  testIn,
} from './peers.fixture';

let path, folder;
beforeEach(() => void ([path, folder] = newFile()));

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

test('the addon loads', () => expect(realLocks).toBeDefined());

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
