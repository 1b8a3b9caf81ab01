// The reference model: a plain sorted array for each collection of each revision. Nothing here is
// ever edited, so keeping an old revision is keeping a reference.

import { isSame } from './expect';
import type { Row, Spec } from './kind';

export interface Contents {
  readonly spec: Spec;
  readonly rows: readonly Row[];
}

/** The collections, by name. */
export type Data = ReadonlyMap<string, Contents>;

export interface Revision {
  readonly revision: number;
  readonly data: Data;
}

/** All that one commit leaves in the file. */
export interface State extends Revision {
  readonly keepRevisions: number;
  /** Oldest first. */
  readonly kept: readonly Revision[];
  readonly tags: ReadonlyMap<string, Revision>;
}

export const EMPTY_STATE: State = {
  revision: 0,
  data: new Map(),
  keepRevisions: 0,
  kept: [],
  tags: new Map(),
};

/** A copy of `map` with one entry set or, without a value, removed. */
export function withEntry<V>(
  map: ReadonlyMap<string, V>,
  name: string,
  value: V | undefined,
): ReadonlyMap<string, V> {
  const copy = new Map(map);
  if (value === undefined) copy.delete(name);
  else copy.set(name, value);
  return copy;
}

export function withData(state: State, data: Data): State {
  const kept = [...state.kept, { revision: state.revision, data: state.data }];
  return withKeep({ ...state, revision: state.revision + 1, data, kept }, state.keepRevisions);
}

export function withKeep(state: State, keepRevisions: number): State {
  const kept = state.kept.slice(Math.max(state.kept.length - keepRevisions, 0));
  return { ...state, keepRevisions, kept };
}

/** The kept and tagged revisions and the latest, oldest first. */
export function revisionsOf(state: State): Revision[] {
  const all = [...state.kept, ...state.tags.values(), state];
  const distinct = new Map(all.map((each: Revision): [number, Revision] => [each.revision, each]));
  return [...distinct.values()].sort((a: Revision, b: Revision): number => a.revision - b.revision);
}

export function isSameData(a: Data, b: Data): boolean {
  if (a.size !== b.size) return false;
  return [...a].every(
    ([name, { spec, rows }]: [string, Contents]): boolean =>
      b.get(name)?.spec === spec && isSame(b.get(name)?.rows, rows),
  );
}
