// Comparing the map and its indexes with the model.

import {
  type CollectionIndex,
  type CollectionInfo,
  compareKeys,
  type Database,
  declarationsOf,
  type Key,
} from '@treering/db';
import type { Random } from '../../random';
import { requireSound } from '../audit';
import { expectRefusal, expectSame } from '../expect';
import type { Source } from '../kind';
import type { Auditor, Outcome } from '../recovery';
import {
  type Entry,
  IDS,
  INDEXES,
  type IndexRow,
  type MapKind,
  NAME,
  type People,
  peopleIn,
  type PeopleMap,
} from './people';

/** A database, transaction or snapshot, and what it must show at the time that it reads by. */
export interface Sight {
  readonly place: Source;
  readonly people: People;
  readonly timeMs: number;
}

/** What one commit leaves. */
export interface Committed extends Outcome {
  readonly people: People;
}

type Sorted = CollectionIndex<Key, number, unknown>;

const keyOf = ([key]: IndexRow): Key => key;
const entryOf = ([, id, person]: IndexRow): Entry => [id, person];

function compareEntries({ place, people, timeMs }: Sight, map: PeopleMap): Entry[] {
  const live = people.live(timeMs);
  const sizes = place.collections().map(({ name, size }: CollectionInfo) => [name, size]);
  expectSame(sizes, [[NAME, live.length]], 'the list of collections');
  const entries = [...map].sort((a: Entry, b: Entry): number => a[0] - b[0]);
  expectSame(entries, live, 'the entries');
  return live;
}

function compareDeadline({ people, timeMs }: Sight, map: PeopleMap, id: number): void {
  const deadlineMs = people.get(id, timeMs)?.deadlineMs ?? Infinity;
  expectSame(map.expiresAt(id)?.getTime() ?? Infinity, deadlineMs, 'the deadline of', id);
}

/** All entries, and some questions to the map and to one index. */
export function compareSome(sight: Sight, kind: MapKind, random: Random): void {
  const { place, people, timeMs } = sight;
  const map = peopleIn(place, kind);
  const live = compareEntries(sight, map);
  const ids = [random.below(IDS), random.below(IDS)];
  const found = ids.map((id: number): unknown => people.get(id, timeMs)?.person);
  expectSame(map.getMany(ids), found, 'getMany', ids);
  compareDeadline(sight, map, ids[0]);
  if (kind === 'tree') {
    const rows = live.map((entry: Entry): IndexRow => [entry[0], ...entry]);
    compareSorted(map as unknown as Sorted, rows, random);
  }

  const name = random.pick(Object.keys(INDEXES));
  if (!people.indexes.includes(name))
    return expectRefusal('NOT_FOUND', (): number => map.index(name).size);
  const rows = people.sortedBy(name, timeMs);
  compareSorted(map.index(name), rows, random);
  expectSame([...map.index(name).indexKeys()], rows.map(keyOf), 'the keys of', name);
}

function compareSorted(sorted: Sorted, rows: IndexRow[], random: Random): void {
  const key = random.pick([...rows.map(keyOf), 3, '5\0@']);
  const those = (test: (order: number) => boolean): Entry[] =>
    rows.filter((row: IndexRow): boolean => test(compareKeys(row[0], key))).map(entryOf);
  const equal = those((order: number): boolean => order === 0);
  const upTo = those((order: number): boolean => order <= 0);
  const onward = those((order: number): boolean => order >= 0);
  const all = rows.map(entryOf);
  const [offset, limit] = [random.below(3), random.below(5)];
  expectSame([...sorted.entries()], all, 'entries');
  expectSame(sorted.size, all.length, 'size');
  expectSame(sorted.get(key), equal[0]?.[1], 'get', key);
  expectSame(sorted.has(key), equal.length > 0, 'has', key);
  expectSame(sorted.rank(key), all.length - onward.length, 'rank', key);
  expectSame(sorted.count({ gt: key }), all.length - upTo.length, 'count', key);
  expectSame(sorted.floor(key), upTo.at(-1), 'floor', key);
  expectSame(sorted.at(-1 - offset), all.at(-1 - offset), 'at', -1 - offset);
  const range = { lte: key, reverse: true, offset, limit };
  const page = upTo.reverse().slice(offset, offset + limit);
  expectSame(
    [...sorted.keys(range)],
    page.map(([id]: Entry): number => id),
    'keys',
    range,
  );
  using cursor = sorted.cursor().seek(key);
  expectSame([cursor.next(), cursor.next()], [onward[0], onward[1]], 'a seek of', key);
}

/** Audits a recovered database in every entry, deadline and index. */
export function auditorAt(timeMs: number, kind: MapKind): Auditor<Committed> {
  function identify(db: Database, allowed: readonly Committed[]): Committed {
    const { revision } = db;
    const found = allowed.find((each: Committed): boolean => each.revision === revision);
    if (found !== undefined) return found;
    const revisions = allowed.map((each: Committed): number => each.revision);
    throw new Error(`the database is at revision ${revision}, not one of ${revisions}`);
  }

  function audit(db: Database, allowed: readonly Committed[]): Committed {
    const found = identify(db, allowed);
    const { people } = found;
    using place = db.snapshot();
    const [sight, map] = [{ place, people, timeMs }, peopleIn(place, kind)];
    for (const [id] of compareEntries(sight, map)) compareDeadline(sight, map, id);
    const declared = (declarationsOf(place, NAME).indexes ?? []).map(({ name }): string => name);
    expectSame(declared.sort(), [...people.indexes].sort(), 'the list of indexes');
    for (const name of people.indexes) {
      const [index, rows] = [map.index(name), people.sortedBy(name, timeMs)];
      expectSame([...index.indexKeys()], rows.map(keyOf), 'the keys of', name);
      const ids = rows.map(([, id]: IndexRow): number => id);
      expectSame([...index.keys()], ids, 'the ids in', name);
    }
    requireSound(db);
    return found;
  }

  return { identify, audit };
}
