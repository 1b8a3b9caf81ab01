import { once } from 'node:events';
import fs from 'node:fs';
import { join } from 'node:path';
import timers from 'node:timers';
import { variantsOf } from '@treering/testkit';
import { fail, handles, newFile, open, PAIRS, realLocks, startIn, testIn } from './peers.fixture';

let path, folder;
beforeEach(() => void ([path, folder] = newFile()));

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
