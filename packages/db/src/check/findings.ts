import { hasCode, renderValue, type TreeringError } from '@treering/core';
import type { Problem, ProblemKind } from '../api/inspection';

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
  return { label: `the collection ${renderValue(name)}`, collection: name, past };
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
