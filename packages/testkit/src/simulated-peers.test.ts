import { PeerHub } from './simulated-peers';

const NONE = { pins: [], holdsAll: false };
const ONE = {
  pins: [{ sequence: 5, deep: false, sinceMs: 0, root: Uint8Array.of(1) }],
  holdsAll: false,
};
const pinsSeenBy = (peers) => peers.scan().flatMap(({ pins }) => pins);

test('a killed handle loses its lock, pins and announcement', () => {
  const hub = new PeerHub();
  const [first, second] = [hub.connect(), hub.connect()];
  first.lockWriter(0);
  first.announceRecovered();
  first.publish(ONE);
  const state = () => [second.lockWriter(0), second.isRecovered(), pinsSeenBy(second)];
  expect(state()).toEqual([false, true, ONE.pins]);
  first.kill();
  expect(state()).toEqual([true, false, []]);
  hub.killAll();
  expect(() => second.scan()).toThrow(/has ended/);
  expect(hub.connect().lockWriter(0)).toBe(true);
});

test('a handle that cannot publish is not seen', () => {
  const hub = new PeerHub();
  expect(hub.connect({ canPublish: false }).publish(ONE)).toBe(false);
  expect(hub.connect().scan()).toEqual([]);
});

test('hooks run before and after a call', () => {
  const hub = new PeerHub();
  const [reader, writer] = [hub.connect(), hub.connect()];
  const seen = [];
  reader.before = reader.after = (call) => seen.push([call, pinsSeenBy(writer).length]);
  reader.publish(ONE);
  expect(seen).toEqual([
    ['publish', 0],
    ['publish', 1],
  ]);
});

test.each([true, false])('a hand-over in mid-scan is seen only if announced (%s)', (announced) => {
  const hub = new PeerHub();
  const [taker, giver, writer] = [hub.connect(), hub.connect(), hub.connect()];
  taker.publish(NONE);
  giver.publish(ONE);
  writer.after = () => {
    writer.after = undefined;
    taker.publish(ONE);
    if (announced) taker.announceJoin();
    giver.publish(NONE);
  };
  expect(pinsSeenBy(writer)).toEqual(announced ? ONE.pins : []);
});
