// One handle in a worker or a child process, for the tests of FilePeers.
import { isMainThread, parentPort, workerData } from 'node:worker_threads';
import { readUint32, writeUint32 } from '@treering/core';
import type { PeerPins } from '../host/peers';
import { loadFileLocks } from './file-locks';
import { openFile } from './files';

const [job, path, user] = isMainThread ? process.argv.slice(2) : workerData;
const report = (message: unknown) =>
  isMainThread ? process.send!(message) : parentPort!.postMessage(message);
const pins = [{ sequence: 7, deep: false, sinceMs: 1, root: Uint8Array.of(7) }];
const stayAlive = () => setInterval(() => {}, 1000);

const locks = job === 'exit-solo' ? undefined : loadFileLocks();
if (user !== undefined) {
  process.setgid!(Number(user));
  process.setuid!(Number(user));
}
const open = () => openFile(path, { readOnly: job === 'read', create: false }, () => locks);
const { device, peers } = open();

if (job === 'read') {
  report(peers.publish({ pins, holdsAll: false }));
  stayAlive();
} else if (job === 'count') {
  report('ready');
  process.once('message', () => {
    const counter = new Uint8Array(4);
    const seen: number[] = [];
    for (let turn = 0; turn < 500; turn++) {
      if (!peers.lockWriter(60_000)) throw new Error('timed out');
      peers.scan();
      device.read(counter, 0);
      seen.push(readUint32(counter, 0));
      writeUint32(counter, 0, seen[turn] + 1);
      device.write(counter, 0);
      peers.unlockWriter();
    }
    peers.close();
    process.send!(seen, () => process.disconnect());
  });
} else if (job === 'churn') {
  for (let round = 0; round < 300; round++) {
    const [reader, scanner] = [open(), open()];
    if (!reader.peers.publish({ pins, holdsAll: false })) throw new Error('not published');
    const mine = (peer: PeerPins) => peer.processId === process.pid && peer.pins.length === 1;
    if (!scanner.peers.scan().some(mine)) throw new Error('a live pin was missed');
    for (const handle of [reader, scanner]) {
      handle.peers.close();
      handle.device.close();
    }
  }
} else {
  peers.lockWriter(0);
  peers.announceRecovered();
  peers.publish({ pins, holdsAll: false });
  if (job === 'exit-late') {
    process.on('exit', () => {
      const rival = openFile(path, { readOnly: false, create: false }, () => undefined);
      process.exitCode = rival.peers.lockWriter(0) ? 1 : 0;
    });
  } else if (job === 'hold') {
    report('holding');
    stayAlive();
  }
}
