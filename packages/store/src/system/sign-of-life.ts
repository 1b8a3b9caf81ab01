// What the system removes with its owner, and Node can make and ask without an addon.
// docs/internals/locks.md says why each answer can be believed.
import {
  chmodSync,
  closeSync,
  constants,
  openSync,
  readFileSync,
  renameSync,
  statfsSync,
  statSync,
} from 'node:fs';
import type * as Net from 'node:net';
import { basename, dirname, join } from 'node:path';
import { clearTimeout, setTimeout } from 'node:timers';
import type * as Threads from 'node:worker_threads';
import { systemCode } from '../host/file-device';
import { attempt, IS_RESTRICTED, requireFrom } from './process';

export type Life = 'alive' | 'dead' | 'unknown';

export interface SignOfLife {
  /** Asks another sign of the same scope. Only with a sign of its own can a handle trust a "no". */
  ask(path: string): Life;
  /** Leaves the file to be removed. */
  end(): void;
}

/** ext2 to ext4, XFS, Btrfs, ZFS, F2FS, bcachefs, tmpfs and overlayfs: one kernel at a time has them. */
const LOCAL_FILE_SYSTEMS: readonly number[] = [
  0xef53, 0x58465342, 0x9123683e, 0x2fc12fc1, 0xf2f52010, 0xca451a4e, 0x01021994, 0x794c7630,
];

/**
 * Part of a sign's name, and the same for just those handles that can ask each other. A socket
 * refuses callers from another kernel or mount, however alive its owner is.
 */
export function scopeOfSigns(folder: string): string {
  if (process.platform !== 'linux') return process.platform;
  const type = statfsSync(folder).type >>> 0;
  if (LOCAL_FILE_SYSTEMS.includes(type)) return type.toString(16);
  const boot = readFileSync('/proc/sys/kernel/random/boot_id', 'latin1').trim();
  return `${boot}-${statSync(folder).dev}`;
}

/** Throws where the system, the file system or the runtime has no means for one. */
export function showSign(path: string): SignOfLife {
  if (process.platform === 'linux') return showSocket(path);
  // O_EXLOCK and O_SHLOCK, and libuv's UV_FS_O_EXLOCK. Node passes them on, but has no names for them.
  const { O_NONBLOCK } = constants;
  if (process.platform === 'darwin') return holdOpen(path, 0x20 | O_NONBLOCK, 0x10 | O_NONBLOCK);
  if (process.platform === 'win32') return holdOpen(path, 0x10000000, 0);
  throw new Error(`there is no sign of life on ${process.platform}`);
}

/** A file that cannot be opened for as long as its owner has it open. */
function holdOpen(path: string, ownerFlags: number, askerFlags: number): SignOfLife {
  const ask = (other: string): Life => {
    try {
      closeSync(openSync(other, constants.O_RDONLY | askerFlags));
      return 'dead';
    } catch (error) {
      return ['EAGAIN', 'EBUSY'].includes(systemCode(error)) ? 'alive' : 'unknown';
    }
  };
  const { O_RDWR, O_CREAT, O_EXCL } = constants;
  const descriptor = openSync(path, O_RDWR | O_CREAT | O_EXCL | ownerFlags, 0o644);
  const end = (): void => closeSync(descriptor);
  attempt(() => chmodSync(path, 0o644));
  if (ask(path) === 'alive') return { ask, end };
  end();
  throw new Error('this runtime or file system cannot open a file exclusively');
}

/** A socket that listens. The kernel answers for it, so a busy or stopped owner counts as alive. */
function showSocket(path: string): SignOfLife {
  // Node unlinks the name that it bound when a worker is terminated, and a missing sign proves nothing.
  const bound = join(dirname(path), `new.${basename(path)}`);
  const end = withShortPath(bound, listen);
  try {
    chmodSync(bound, 0o666);
    renameSync(bound, path);
  } catch (error) {
    end();
    throw error;
  }
  let isRefusalProof = false;
  const ask = (other: string): Life => {
    const answer = connect(other);
    if (answer === CONNECTED || answer === BUSY) return 'alive';
    return answer === REFUSED && (isRefusalProof ||= isNeverRefused(path)) ? 'dead' : 'unknown';
  };
  return { ask, end };
}

/** More than any backlog, for runtimes that choose their own. */
const MOST_WAITING_CALLS = 5000;

/** Some sandboxes and runtimes report a full backlog as a refusal. Ours fills, as this thread is blocked. */
function isNeverRefused(ownPath: string): boolean {
  let answer = CONNECTED;
  for (let calls = 0; answer === CONNECTED && calls < MOST_WAITING_CALLS; calls++)
    answer = connect(ownPath);
  return answer === BUSY;
}

const MAX_SOCKET_PATH_BYTES = 107;

/** A longer path would be cut short in silence. */
function withShortPath<T>(path: string, use: (shortPath: string) => T): T {
  if (Buffer.byteLength(path) <= MAX_SOCKET_PATH_BYTES) return use(path);
  const folder = openSync(dirname(path), 'r');
  try {
    return use(`/proc/self/fd/${folder}/${basename(path)}`);
  } finally {
    closeSync(folder);
  }
}

interface Pipe {
  onconnection(status: number, caller?: Pipe): void;
  bind(path: string): number;
  listen(backlog: number): number;
  unref(): void;
  close(): void;
}

type PipeBinding = { Pipe: new (type: number) => Pipe; constants: { SERVER: number } };

/** The binding is private, so it is used only with versions that are known, and where it does not warn. */
const NEWEST_KNOWN_NODE = 24;

/** Returns what stops it. A failure shows in that there is no file. */
function listen(path: string): () => void {
  const { versions, binding } = process as { binding?(name: string): PipeBinding } & NodeJS.Process;
  const isKnown = !versions.bun && !versions.deno && parseInt(versions.node) <= NEWEST_KNOWN_NODE;
  // Loading `net`, and the `cluster` that it loads, would add 4 ms to every program's first open.
  if (isKnown && binding?.name === 'binding' && !IS_RESTRICTED) {
    const { Pipe, constants: types } = binding('pipe_wrap');
    const pipe = new Pipe(types.SERVER);
    pipe.onconnection = (_: number, caller?: Pipe): void => caller?.close();
    pipe.unref();
    if (pipe.bind(path) === 0 && pipe.listen(1) === 0) return (): void => pipe.close();
    pipe.close();
    throw new Error(`cannot listen at ${path}`);
  }
  const { createServer } = requireFrom(process.execPath)('node:net') as typeof Net;
  const server = createServer((caller: Net.Socket): void => void caller.destroy());
  // Without `exclusive`, a cluster's primary would listen in its worker's place.
  server.on('error', (): void => {}).listen({ path, exclusive: true, backlog: 1 });
  server.unref();
  return (): void => void server.close();
}

// Node connects only asynchronously, so a worker does it while this thread waits.

const [NO_ANSWER, CONNECTED, BUSY, REFUSED, FAILED]: number[] = [0, 1, 2, 3, 4];
const ANSWER_TIMEOUT_MS = 10_000;
const IDLE_MS = 10_000;

/** Text, so that no bundler has a file to find. It runs as a script and as a module. */
const CALLER_SOURCE = `
Promise.all([import('node:net'), import('node:worker_threads')]).then(([net, { parentPort }]) => {
  parentPort.on('message', ({ path, buffer }) => {
    const socket = new net.Socket();
    const answer = (value) => {
      socket.destroy();
      Atomics.store(new Int32Array(buffer), 0, value);
      Atomics.notify(new Int32Array(buffer), 0);
    };
    const answers = { EAGAIN: ${BUSY}, ECONNREFUSED: ${REFUSED} };
    socket.on('error', ({ code }) => answer(answers[code] ?? ${FAILED}));
    try {
      socket.connect({ path }, () => answer(${CONNECTED}));
    } catch {
      answer(${FAILED});
    }
  });
});`;

let caller: Threads.Worker | undefined;
let idleTimer: NodeJS.Timeout | undefined;

function connect(path: string): number {
  try {
    const worker = (caller ??= startCaller());
    clearTimeout(idleTimer);
    idleTimer = setTimeout(stopCaller, IDLE_MS).unref();
    // Each question has its own cell, so a late answer is never taken for that of another.
    const cell = new Int32Array(new SharedArrayBuffer(4));
    withShortPath(path, (shortPath: string): void => {
      worker.postMessage({ path: shortPath, buffer: cell.buffer });
      if (Atomics.wait(cell, 0, NO_ANSWER, ANSWER_TIMEOUT_MS) === 'timed-out') stopCaller();
    });
    return Atomics.load(cell, 0);
  } catch {
    return FAILED;
  }
}

function startCaller(): Threads.Worker {
  const { Worker } = requireFrom(process.execPath)('node:worker_threads') as typeof Threads;
  // The program's preloads and loaders are left out, but never its restrictions.
  const bare = IS_RESTRICTED ? {} : { execArgv: [], env: {} };
  const worker = new Worker(CALLER_SOURCE, { eval: true, ...bare });
  worker.on('error', (): void => {}).unref();
  return worker;
}

function stopCaller(): void {
  void caller?.terminate();
  caller = undefined;
}
