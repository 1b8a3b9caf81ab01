import fs from 'node:fs';
import { Readable, Writable } from 'node:stream';
import { type Codec, codecs, type Database, open, type OpenOptions } from '@treering/db';
import { tempPath } from '@treering/testkit';
import type { Host } from './host';
import { run } from './run';

export interface Outcome {
  code: number;
  out: string;
  err: string;
}

interface Setup extends Partial<Host> {
  input?: string | Uint8Array;
}

export function sink(onWrite: (chunk: Buffer) => void, terminal: object = {}): Writable {
  const write = (chunk: Buffer, _: string, done: () => void): void => {
    onWrite(chunk);
    done();
  };
  return Object.assign(new Writable({ write }), terminal);
}

/** Runs the command in this process. */
export async function treering(
  args: string[],
  { input = '', ...host }: Setup = {},
): Promise<Outcome> {
  const [out, err]: Buffer[][] = [[], []];
  const code = await run(args, {
    stdin: Readable.from([Buffer.from(input)]),
    stdout: sink((chunk) => out.push(chunk)),
    stderr: sink((chunk) => err.push(chunk)),
    env: {},
    version: '1.2.3',
    openTerminal: () => undefined,
    trapInterrupt: () => () => {},
    ...host,
  });
  return { code, out: Buffer.concat(out).toString(), err: Buffer.concat(err).toString() };
}

/** The output of a command that must succeed. */
export async function output(...args: string[]): Promise<string> {
  const { code, out, err } = await treering(args);
  if (code !== 0 || err !== '') throw new Error(`${args.join(' ')} ended with ${code}: ${err}`);
  return out;
}

export function jsonLines(text: string): unknown[] {
  return text
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));
}

export function database(fill: (db: Database) => void, options?: OpenOptions): string {
  const path = tempPath();
  inspect(path, fill, { readOnly: false, durability: 'relaxed', ...options });
  return path;
}

export function inspect<T>(path: string, look: (db: Database) => T, options?: OpenOptions): T {
  const db = open(path, { readOnly: true, ...options });
  try {
    return look(db);
  } finally {
    db.close();
  }
}

export function fileWith(content: string | Uint8Array, name = 'input.jsonl'): string {
  const path = tempPath(name);
  fs.writeFileSync(path, content);
  return path;
}

export function chunksOf(content: string | Uint8Array, chunkBytes = 1 << 16): Readable {
  const bytes = Buffer.from(content);
  const count = Math.ceil(bytes.length / chunkBytes);
  return Readable.from(
    Array.from({ length: count }, (_, n) => bytes.subarray(n * chunkBytes, (n + 1) * chunkBytes)),
  );
}

export function endless(start: string, filler: string): Readable {
  function* chunks() {
    yield Buffer.from(start);
    for (;;) yield Buffer.alloc(1 << 16, filler);
  }
  return Readable.from(chunks());
}

/** Imports a stream, or the file at a path, into a new database, and reads the tree back. */
export async function importFrom(source: Readable | string, flags: string) {
  const file = tempPath();
  const isPath = typeof source === 'string';
  const args = ['import', file, 'c', isPath ? source : '-', ...flags.trim().split(' ')];
  const outcome = await treering(args, isPath ? {} : { stdin: source });
  const read = (db: Database) => (flags.includes('deque') ? [...db.deque('c')] : [...db.tree('c')]);
  return { ...outcome, entries: outcome.code === 0 ? inspect(file, read) : undefined };
}

export const DESCENDING: Codec<number> = { ...codecs.int32, id: 'down', compare: (a, b) => b - a };
export const SHOUTED: Codec<string> = {
  id: 'shouted',
  encode: (text) => codecs.string.encode(text.toUpperCase()),
  decode: (bytes) => codecs.string.decode(bytes).toLowerCase(),
};

/** One small collection of each kind, in a single revision. */
export function fillEveryKind(db: Database): void {
  db.write((tx) => {
    tx.tree('users').set('ada', { born: 1815 }).set('alan', { born: 1912 }).set('bob', null);
    tx.table('byCity').addAll('London', ['alan', 'ada']);
    tx.hashMap('sessions', { hashSeed: 1 }).set('s1', 'ada').set('s2', 'bob');
    tx.treeSet('primes', { key: codecs.uint32 }).add(5).add(2).add(3);
    tx.hashSet('seen').add('x');
    tx.deque('jobs', { capacity: 3 }).push('first', 'second');
    tx.tree('ranks', { key: DESCENDING, value: SHOUTED }).set(1, 'a').set(2, 'b');
  });
}

/** "get users ada", with the file put after the command's name. */
export const argsOf = (line: string, file: string) => line.split(' ').toSpliced(1, 0, file);

export const manyEntries = (db: Database) =>
  db.write((tx) => {
    for (let n = 0; n < 5000; n++) tx.tree('many').set(n, 'x'.repeat(100));
  });
