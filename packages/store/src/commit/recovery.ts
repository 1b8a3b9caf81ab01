import { copyOf, corrupt, hasCode } from '@treering/core';
import { type Reference, walkCommit } from '../graph/walker';
import { logDamage } from '../log/entries';
import type { Log } from '../log/log';
import { readClosed, startOf } from '../log/replay';
import { readSegments } from '../log/segments';
import { PageSet } from '../pages/geometry';
import { type Header, pagedBytes, type Slot } from '../pages/header';
import type { NodeStore } from '../pages/node-store';
import type { RecordReader, RecordWriter } from '../pages/records';

/** What opening found in a file that was not closed cleanly. */
export interface Recovery {
  /** The revision that the database opened at. */
  readonly revision: number;
  /** A later commit that had not reached the disk whole and was given up, by its revision. */
  readonly lostRevision: number | undefined;
  /** Whether one of the two headers was unreadable. It may have been that of a later commit. */
  readonly damagedHeader: boolean;
  /** How many records were read to be sure of the result. */
  readonly verifiedRecords: number;
}

export interface Verdict {
  readonly chosen: Slot;
  /** A newer header whose commit is not whole. */
  readonly rejected: Slot | undefined;
  /** Absent after a clean close. */
  readonly recovery: Recovery | undefined;
}

/** Picks the newest of the sound slots whose commit is whole. It writes nothing. */
export function chooseHeader(nodes: NodeStore, slots: readonly Slot[]): Verdict {
  const { records } = nodes;
  const [newest, older] = slots;
  const readBefore = records.recordsRead;
  let chosen = newest;
  try {
    requireLength(nodes, newest.header);
    for (const record of unsyncedRecords(nodes, newest.header)) record.enter();
    requireClosedSegment(records, newest.header);
  } catch (error) {
    // After a clean close nothing was in flight: this is damage, and stepping back would hide it.
    const canStepBack = !newest.header.clean && older?.header.sequence < newest.header.sequence;
    if (!hasCode(error, 'CORRUPT') || !canStepBack) throw error;
    // A commit never overwrites the slot of the last synced one, so this needs no verifying.
    requireLength(nodes, older.header);
    chosen = older;
  }
  const rejected = chosen === newest ? undefined : newest;
  const recovery: Recovery = {
    revision: chosen.header.revision,
    lostRevision: rejected?.header.revision,
    damagedHeader: slots.length < 2,
    verifiedRecords: records.recordsRead - readBefore,
  };
  const isClean = newest.header.clean && slots.length === 2;
  return { chosen, rejected, recovery: isClean ? undefined : recovery };
}

/**
 * Writes again, unchanged, every record of a commit that may not be durable. After a failed sync
 * the system can hold such pages in its cache as clean, and no later sync would write them.
 */
export function rewriteUnsynced(nodes: NodeStore, out: RecordWriter, header: Header): void {
  try {
    for (const record of unsyncedRecords(nodes, header)) {
      const pages: [number, Uint8Array][] = [];
      // The pages are seen before the record is checked, and must not be written before.
      // No checksum covers the padding, where a power cut may have left old bytes.
      record.enter((page: number, bytes: Uint8Array, usedBytes: number) =>
        pages.push([page, copyOf(bytes).fill(0, usedBytes)]),
      );
      for (const [page, bytes] of pages) out.writePage(page, bytes);
    }
    out.flush();
  } finally {
    out.discard();
  }
}

/** No record is older than those it links to, so the walk stops wherever it meets a synced one. */
function* unsyncedRecords(nodes: NodeStore, header: Header): Generator<Reference, void> {
  if (header.clean) return;
  const seen = new PageSet();
  for (const record of walkCommit(nodes, header)) {
    if (record.address.birth > header.syncedSequence && seen.add(record.page)) yield record;
  }
}

/** Damage to what was durable before the checkpoint is no reason to give it up, and is reported later. */
function requireClosedSegment(records: RecordReader, { log }: Header): void {
  const closed = log && readSegments(records, log).at(-2);
  if (closed === undefined) return;
  const { tail, isWhole } = readClosed(records, closed, startOf(closed));
  if (!isWhole && tail.end >= closed.syncedBytes)
    throw logDamage(records, closed, tail.end, 'is not what was written');
}

/** What was found, once the log of the chosen header has been read too. */
export function withLog({ recovery }: Verdict, { head, lostRevision }: Log): Recovery | undefined {
  return (
    recovery && {
      ...recovery,
      revision: head.revision,
      lostRevision: recovery.lostRevision ?? lostRevision,
    }
  );
}

function requireLength({ records: { device } }: NodeStore, header: Header): void {
  const expectedBytes = pagedBytes(header);
  if (expectedBytes === 0 || device.size() >= expectedBytes) return;
  throw corrupt(
    `${device.name} has been cut short: it has ${device.size()} of ${expectedBytes} bytes. ` +
      'Restore a backup, or copy what is left with `treering salvage`',
  );
}
