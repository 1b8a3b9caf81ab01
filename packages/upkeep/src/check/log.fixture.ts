// Files whose writer was killed while it had a log, and ways to damage or forge that log.
import { readFileSync } from 'node:fs';
import { ByteWriter, spanOf } from '@treering/core';
import { type Database, open, type OpenOptions, type Transaction } from '@treering/db';
import { defaultHost, MemoryDevice } from '@treering/store';
import {
  EditList,
  type Frame,
  Log,
  offsetIn,
  type RecordReader,
  searchFrames,
  type Segment,
} from '@treering/store/records';
import { tempPath } from '@treering/testkit';
import { readSegmentPages } from '../base/whole-file';
import { DamagedFile } from '../salvage/damaged-file';
import { contentsOf } from './sample.fixture';

export const PAGE_BYTES = 512;
export const ROWS = 600;

/** A small commit to every kind of collection. No other step touches the same keys of the tree. */
function logStep(db: Database, step: number): void {
  db.write((tx: Transaction): void => {
    tx.tree('tree').set(((step * 37) % (ROWS / 2)) * 2, { step });
    tx.tree('tree').set(ROWS + step, { step });
    tx.tree('tree').delete(((step * 37) % (ROWS / 2)) * 2 + 1);
    tx.hashMap('hashMap', { hashSeed: 1 }).set(step % 50, step);
    tx.hashSet('hashSet', { hashSeed: 1 }).add(step);
    tx.treeSet('treeSet').add(step);
    tx.table('table').add(step % 3, step);
    tx.deque('deque', { capacity: 20 }).push(step);
    if (tx.deque('deque').size > 10) tx.deque('deque').shift();
  });
}

export interface LoggedEntry extends Frame {
  readonly segment: Segment;
  /** Where it starts in the file. */
  readonly offset: number;
  readonly page: number;
}

/** A writer that has merged some slices, and has at least three entries in its open segment. */
export class LoggedSample {
  readonly path: string = tempPath();
  readonly db: Database;
  readonly secret: Pick<OpenOptions, 'key'>;
  #steps: number = 0;

  constructor(options: OpenOptions = {}) {
    this.secret = { key: options.key };
    this.db = open(this.path, {
      pageBytes: PAGE_BYTES,
      log: true,
      durability: 'relaxed',
      ...options,
    });
    this.db.write((tx: Transaction): void => {
      for (let row = 0; row < ROWS; row++) tx.tree('tree').set(row, `row ${row}`.padEnd(20));
    });
    this.db.tag('first');
    while (this.#steps < 60) logStep(this.db, this.#steps++);
    this.stepUntil((): boolean => this.#steps > 64 && this.openEntries().length === 3);
  }

  step(): void {
    logStep(this.db, this.#steps++);
    this.db.flush();
  }

  stepUntil(isDone: () => boolean): void {
    for (let left = 200; !isDone(); left--) {
      if (left === 0) throw new Error('the log never came to that state');
      this.step();
    }
  }

  /** What a kill would leave. */
  bytes(): Buffer {
    return readFileSync(this.path);
  }

  contents(): unknown[] {
    return contentsOf(this.db);
  }

  file(device: MemoryDevice = new MemoryDevice(this.bytes())): DamagedFile {
    const { key } = this.secret;
    return new DamagedFile(defaultHost, device, key && { key });
  }

  entries(): LoggedEntry[] {
    const { nodes, log } = this.file();
    return log.segments.flatMap((segment: Segment) => entriesIn(nodes.records, segment));
  }

  openEntries(): LoggedEntry[] {
    return this.entries().filter(({ segment }: LoggedEntry): boolean => segment.length === 0);
  }

  /** The file with one more entry, which passes every checksum, and the page where that starts. */
  forge(
    name: string,
    key: Uint8Array,
    value: Uint8Array | undefined,
    isInTree: boolean,
  ): [Uint8Array, number] {
    const device = new MemoryDevice(this.bytes());
    const { nodes, header, log: salvaged } = this.file(device);
    const log = new Log(nodes.records, header);
    log.follow(header);
    log.readTail();
    const edits = new EditList(new ByteWriter());
    edits.add(Buffer.from(name), spanOf(key), value && spanOf(value), isInTree);
    const [entry, frame] = log.encode(edits.bytes, 0, 0);
    log.write(entry, frame);
    const offset = offsetIn(nodes.records, salvaged.segments.at(-1) as Segment, frame.start);
    return [device.toBytes(), Math.floor(offset / PAGE_BYTES)];
  }

  [Symbol.dispose](): void {
    this.db.close();
  }
}

function entriesIn(records: RecordReader, segment: Segment): LoggedEntry[] {
  const bytes = readSegmentPages(records, segment, (_: number, read: () => void): void => read());
  return Array.from(searchFrames(bytes, segment, 0, bytes.length), (frame: Frame) => {
    const offset = offsetIn(records, segment, frame.start);
    return { ...frame, segment, offset, page: Math.floor(offset / PAGE_BYTES) };
  });
}
