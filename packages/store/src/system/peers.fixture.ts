// Real handles on one file, in this process and in others.
import { type ChildProcess, spawn, type StdioOptions } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { join } from 'node:path';
import {
  availableSurroundings,
  bundleProgram,
  nodeIn,
  signal,
  type Surroundings,
  tempPath,
} from '@treering/testkit';
import type { Peers } from '../host/peers';
import { type FileLocks, loadFileLocks } from './file-locks';
import { openFile } from './files';

export const posixTest = process.platform === 'win32' ? test.skip : test;
export const linuxTest = process.platform === 'linux' ? test : test.skip;
export const rootTest = process.getuid?.() === 0 ? test : test.skip;
export const program = bundleProgram(join(__dirname, 'handle.fixture.ts'));
export const realLocks = loadFileLocks();
export const NO_ADDON = { locks: null };
export const LOCKED = expect.objectContaining({ code: 'LOCKED' });

export const handles: ReturnType<typeof openFile>[] = [];
const children: ChildProcess[] = [];
let path: string, folder: string;

export function open({ at = path, locks = realLocks as FileLocks | null, readOnly = false } = {}) {
  const handle = openFile(at, { readOnly, create: true }, () => locks ?? undefined);
  handles.push(handle);
  return handle.peers;
}

export function startIn(surroundings: Surroundings, ...args: string[]) {
  const [command, ...flags] = nodeIn(surroundings);
  const stdio: StdioOptions = ['ignore', 1, surroundings === 'contained' ? 'ignore' : 2, 'ipc'];
  children.push(spawn(command, [...flags, program, ...args], { stdio }));
  return children.at(-1);
}

export const start = (...args: string[]) => startIn('addon', ...args);
export const kill = (child: ChildProcess) =>
  Promise.all([once(child, 'exit'), signal(child, 'SIGKILL')]);
/** Runs a test that starts programs in these surroundings, unless the system forbids one. */
export const testIn = (...list: Surroundings[]) =>
  list.every((one) => availableSurroundings().includes(one)) ? test : test.skip;
export const PAIRS = [
  ['with locks', {}, {}],
  ['without locks', NO_ADDON, NO_ADDON],
  ['with locks, then without', {}, NO_ADDON],
  ['without locks, then with', NO_ADDON, {}],
];

export const pin = (sequence: number) => ({
  sequence,
  deep: true,
  sinceMs: 2 ** 41,
  root: new Uint8Array(209).fill(3),
});
export const holding = (...sequences: number[]) => ({ pins: sequences.map(pin), holdsAll: false });
export const seenBy = (peers: Peers) =>
  peers
    .scan()
    .flatMap<number | 'all'>((peer) => (peer.holdsAll ? 'all' : peer.pins.map((p) => p.sequence)));
export const markers = () => fs.readdirSync(folder).filter((name) => /\.(pins|solo)$/.test(name));
export const fail = (code: string) => () => {
  throw Object.assign(new Error(code), { code });
};

/** Makes the empty file that the other functions work on. Call it before each test. */
export function newFile() {
  path = tempPath();
  folder = `${path}-pins`;
  fs.writeFileSync(path, '');
  return [path, folder];
}

afterEach(() => {
  jest.restoreAllMocks();
  for (const child of children.splice(0)) child.kill('SIGKILL');
  for (const { peers, device } of handles.splice(0)) {
    peers.close();
    device.close();
  }
});
