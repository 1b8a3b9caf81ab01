// A model that has neither indexes nor expiry: a map, filtered and sorted at each question.

import { compareKeys, type IndexOptions, type Key, type TreeMap } from '@treering/db';
import type { Random } from '../../random';
import type { Source } from '../kind';

export const NAME = 'people';
export const IDS = 40;

export interface Person {
  readonly email: string | null | undefined;
  readonly home: { readonly country: string; readonly city: string | null } | undefined;
  readonly tags: number[];
  readonly badges: number[];
  readonly age: number;
  readonly text: string;
}

export type MapKind = 'tree' | 'hashMap';
/** A hash map lacks the calls that need an order. */
export type PeopleMap = TreeMap<number, Person>;
export type Entry = [id: number, person: Person];
export type IndexRow = [key: Key, ...Entry];

interface Stored {
  readonly person: Person;
  readonly deadlineMs: number;
}

type Keys = (Key | null | undefined)[];
type KeysOf = (person: Person) => Keys;

/** Each declaration, and the keys that it gives a person. */
export const INDEXES: Readonly<Record<string, [IndexOptions<Person>, KeysOf]>> = {
  email: [{ on: 'email', unique: true }, ({ email }: Person): Keys => [email]],
  place: [
    { on: ['home.country', 'home.city'] },
    ({ home }: Person): Keys => (home?.city == null ? [] : [[home.country, home.city]]),
  ],
  tags: [{ on: 'tags', multi: true }, ({ tags }: Person): Keys => tags],
  badges: [{ on: 'badges', multi: true, unique: true }, ({ badges }: Person): Keys => badges],
  band: [
    { key: ({ age }: Person): number => age % 5, version: 1 },
    ({ age }: Person): Keys => [age % 5],
  ],
};

/** Without options, it declares nothing. */
export function peopleIn(place: Source, kind: MapKind, options?: object): PeopleMap {
  return place[kind as 'tree']<number, Person>(NAME, options) as PeopleMap;
}

export function drawPerson(random: Random, isSmall: boolean): Person {
  const some = (bound: number, most: number): number[] =>
    Array.from({ length: random.below(most + 1) }, (): number => random.below(bound));
  return {
    email: random.pick([null, undefined, ...some(90, 6).map((n: number) => `${n}\0@`)]),
    home: random.chance(0.8)
      ? { country: random.pick(['FR', 'F']), city: random.pick(['a', 'b', '', null]) }
      : undefined,
    tags: some(5, 3),
    badges: some(300, 2),
    age: random.below(90),
    text: 'x'.repeat(random.pick([0, 0, 30, isSmall ? 60 : 900])),
  };
}

export class People {
  readonly rows: Map<number, Stored> = new Map();
  indexes: readonly string[] = [];
  ttlMs: number = Infinity;

  copy(): People {
    return Object.assign(new People(), this, { rows: new Map(this.rows) });
  }

  live(timeMs: number): Entry[] {
    const entries: Entry[] = [];
    for (let id = 0; id < IDS; id++) {
      const row = this.get(id, timeMs);
      if (row !== undefined) entries.push([id, row.person]);
    }
    return entries;
  }

  get(id: number, timeMs: number): Stored | undefined {
    const row = this.rows.get(id);
    return row !== undefined && row.deadlineMs > timeMs ? row : undefined;
  }

  /** Whether an entry that is there has a deadline. */
  expires(timeMs: number): boolean {
    return [...this.rows.values()].some(
      ({ deadlineMs }: Stored): boolean => deadlineMs > timeMs && deadlineMs < Infinity,
    );
  }

  sortedBy(index: string, timeMs: number): IndexRow[] {
    return this.#rowsOf(index, timeMs).sort((a: IndexRow, b: IndexRow) => compareKeys(a[0], b[0]));
  }

  breaksUnique(timeMs: number): boolean {
    return this.indexes.some((index: string): boolean => {
      if (!INDEXES[index][0].unique) return false;
      const keys = this.#rowsOf(index, timeMs).map(([key]: IndexRow): Key => key);
      return new Set(keys).size < keys.length;
    });
  }

  #rowsOf(index: string, timeMs: number): IndexRow[] {
    const rows: IndexRow[] = [];
    for (const [id, person] of this.live(timeMs)) {
      for (const key of new Set(INDEXES[index][1](person))) {
        if (key != null) rows.push([key, id, person]);
      }
    }
    return rows;
  }
}
