// What the tests of loading, backup, compaction and encryption share.

import type { Codec } from '@treering/core';
import { type Database, openOn, type OpenOptions, type Snapshot } from '@treering/db';
import { NO_PEERS } from '@treering/store/records';
import type { Random } from './random';
import { testSeed } from './seed';
import { SimulatedDisk } from './simulated-disk';

export const KEY: Uint8Array = new Uint8Array(32).fill(7);

/** Orders strings backwards and without regard to case, so that neither order nor equality is that of bytes. */
export const BACKWARDS: Codec<string> = {
  id: 'backwards',
  encode: (text: string): Uint8Array => new TextEncoder().encode(text),
  decode: (bytes: Uint8Array): string => new TextDecoder().decode(bytes),
  compare(a: string, b: string): number {
    const [first, second] = [a.toLowerCase(), b.toLowerCase()];
    return Number(first < second) - Number(first > second);
  },
};

export function openDisk(disk: SimulatedDisk, options?: OpenOptions): Database {
  return openOn({ device: disk.open(), peers: NO_PEERS }, options);
}

export function keyAt(index: number): string {
  return `key-${String(index).padStart(7, '0')}`;
}

export function pairs(count: number, valueBytes: number = 20): [string, string][] {
  return Array.from({ length: count }, (_: unknown, index: number): [string, string] => [
    keyAt(index),
    String(index).padEnd(valueBytes, '.'),
  ]);
}

export function hexOf(random: Random, length: number): string {
  return Buffer.from(random.bytes(Math.ceil(length / 2))).toString('hex');
}

/** Every collection's description and entries, as text that is quick to compare. */
export function contentsOf(source: Database | Snapshot): string {
  return JSON.stringify(
    source.collections().map((info: ReturnType<Snapshot['collections']>[number]) => {
      const options = info.keyCodec === BACKWARDS.id ? { key: BACKWARDS } : {};
      const opener = source[info.kind] as (name: string, options: object) => Iterable<unknown>;
      return [info, [...opener.call(source, info.name, options)]];
    }),
  );
}

/** The contents of each revision that the file keeps, with its number, time and tags. */
export function historyOf(db: Database): unknown[] {
  return db.revisions().map((info: ReturnType<Database['revisions']>[number]) => {
    const snapshot = db.snapshot(info.revision);
    try {
      return [info, contentsOf(snapshot)];
    } finally {
      snapshot.close();
    }
  });
}

/**
 * Runs `work` on copies of a file, with a crash at each device call in turn until one run needs
 * none. `verify` gets what each crash left, after a power cut or only a killed process.
 */
export async function crashAtEveryCall(
  image: Uint8Array,
  options: OpenOptions,
  work: (db: Database) => unknown,
  verify: (db: Database, hadFinished: boolean) => unknown,
): Promise<number> {
  for (let call = 1; ; call++) {
    const disk = new SimulatedDisk(testSeed + call, image);
    const db = openDisk(disk, options);
    disk.crashAt(call);
    try {
      await work(db);
    } catch (error) {
      if (disk.crashes === 0) throw error;
    }
    const hadFinished = disk.crashes === 0;
    if (call % 4 === 0) disk.killProcess();
    else disk.powerCut();
    try {
      const reopened = openDisk(disk, options);
      const { problems } = reopened.check();
      if (problems.length > 0) throw new Error(JSON.stringify(problems));
      await verify(reopened, hadFinished);
    } catch (cause) {
      throw new Error(`after a crash at call ${call}, seed ${testSeed}: ${String(cause)}`, {
        cause,
      });
    }
    if (hadFinished) return call;
  }
}
