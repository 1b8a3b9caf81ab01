import { hasCode, type TreeringError } from '@treering/core';
import { labelOf, ownerOf } from '@treering/kinds';

/**
 * - `header`: one of the file's two headers is unreadable, or says what is not true of the file.
 * - `damage`: a record does not match its checksum, or is malformed.
 * - `io`: the device failed to read a record.
 * - `order`: keys are out of order, or not where a search would look for them.
 * - `count`: a reference and its node disagree about the number of entries.
 * - `structure`: a node is at the wrong level, a reference misdescribes its record, or an index or
 *   a deadline disagrees with its collection.
 * - `revision`: something is newer than what refers to it.
 * - `encoding`: a key, a value or a collection's header does not decode.
 * - `history`: the list of kept revisions and tags contradicts itself.
 * - `ownership`: a page has two owners, or could be reused while it is still needed.
 * - `leak`: pages are neither in use nor free. They waste space and endanger no data.
 */
export type ProblemKind =
  | 'header'
  | 'damage'
  | 'io'
  | 'order'
  | 'count'
  | 'structure'
  | 'revision'
  | 'encoding'
  | 'history'
  | 'ownership'
  | 'leak';

export interface Problem {
  readonly kind: ProblemKind;
  /** One line for people. It repeats the fields below. */
  readonly message: string;
  /** Absent when the problem is in the file's own bookkeeping. */
  readonly collection: string | undefined;
  /** The page's offset in the file, divided by the page size. 0 if an index or a deadline disagrees. */
  readonly page: number;
  /** The kept or tagged revision that it was found in. Absent for the latest. */
  readonly revision: number | undefined;
}

export interface CheckResult {
  readonly ok: boolean;
  /** At most 100. */
  readonly problems: Problem[];
  /** Whether the check stopped early because there are more problems than it lists. */
  readonly truncated: boolean;
}

export const MAX_PROBLEMS = 100;

/** The part of the file that is being audited. */
export interface Place {
  /** As a message names it, such as "the free list". */
  readonly label: string;
  readonly collection?: string;
  /** Set inside a kept or tagged revision. */
  readonly past?: { readonly sequence: number; readonly revision: number };
}

export function collectionPlace(name: string, { past }: Place): Place {
  return { label: labelOf(name), collection: ownerOf(name), past };
}

/** Ends the check. Every wasted read is a problem, so the limit also bounds the time. */
export class TooManyProblems extends Error {}

/** The problems found so far: one of each kind for a page. */
export class Findings {
  readonly problems: Problem[] = [];

  add(kind: ProblemKind, place: Place, page: number, what: string): void {
    const { label, collection, past } = place;
    const isKnown = (known: Problem): boolean =>
      known.kind === kind && known.page === page && known.collection === collection;
    if (this.problems.some(isKnown)) return;
    if (this.problems.length === MAX_PROBLEMS) throw new TooManyProblems();
    const where = past === undefined ? label : `${label} in revision ${past.revision}`;
    const message = `${where}, page ${page}: ${what}`;
    this.problems.push({ kind, message, collection, page, revision: past?.revision });
  }

  /** Runs a step that reads stored bytes. If it finds them bad, that is a problem of this kind. */
  attempt<T>(kind: ProblemKind, place: Place, page: number, step: () => T): T | undefined {
    try {
      return step();
    } catch (error) {
      if (hasCode(error, 'IO')) this.add('io', place, page, error.message);
      else if (hasCode(error, 'CORRUPT')) this.add(kind, place, page, causeOf(error));
      else throw error;
      return undefined;
    }
  }
}

/** Without the place and the advice that a failed read wraps around it. */
function causeOf({ message }: TreeringError): string {
  return /is damaged at page \d+: (.*)\. Restore a backup/s.exec(message)?.[1] ?? message;
}
