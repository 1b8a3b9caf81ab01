import type { ExpiryOptions } from '@treering/db';
import type { Random } from '../../random';
import {
  drawPerson,
  type Entry,
  IDS,
  type MapKind,
  type People,
  type PeopleMap,
  type Person,
} from './people';

export interface Writer {
  readonly random: Random;
  readonly kind: MapKind;
  /** While set, it keeps to commits that a log can hold. */
  readonly isCalm: boolean;
}

interface Call {
  call(map: PeopleMap): unknown;
  /** What the call must return. */
  readonly result?: unknown;
  /** Whether it finds nothing to do. */
  readonly isIdle?: boolean;
}

function drawLifetime(random: Random, timeMs: number): [ExpiryOptions?, deadlineMs?: number] {
  const ms = random.between(1, 60);
  return random.pick<[ExpiryOptions?, number?]>([
    [],
    [{ ttlMs: ms }, timeMs + ms],
    [{ ttlMs: Infinity }, Infinity],
    [{ expiresAt: new Date(timeMs + ms - 10) }, timeMs + ms - 10],
  ]);
}

/** Picks a write, and makes it in `next` at once. */
export function drawWrite(writer: Writer, next: People, timeMs: number): Call & { name: string } {
  const { random, kind, isCalm } = writer;
  const drawEntry = (): Entry => [random.below(IDS), drawPerson(random, isCalm)];
  const [id, person] = drawEntry();
  const [options, givenMs] = drawLifetime(random, timeMs);
  const freshMs = givenMs ?? timeMs + next.ttlMs;
  const old = next.get(id, timeMs);
  const store = (deadlineMs: number, value: Person = person): void => {
    // What is stored with a deadline in the past must still not clash with what is there.
    next.rows.set(id, { person: value, deadlineMs: Infinity });
    if (!next.breaksUnique(timeMs)) next.rows.set(id, { person: value, deadlineMs });
  };
  const writes: Record<string, () => Call> = {
    put(): Call {
      store(freshMs);
      return { call: (map: PeopleMap) => map.put(id, person, options), result: old?.person };
    },
    set(): Call {
      store(freshMs);
      return { call: (map: PeopleMap) => void map.set(id, person, options) };
    },
    putIfAbsent(): Call {
      if (old === undefined) store(freshMs);
      const call = (map: PeopleMap): unknown => map.putIfAbsent(id, person, options);
      return { call, result: old?.person, isIdle: old !== undefined };
    },
    update(): Call {
      const change = (was: Person | undefined): Person | undefined =>
        was !== undefined && was.age % 7 === 0
          ? undefined
          : { ...(was ?? person), age: person.age };
      const result = change(old?.person);
      if (result) store(givenMs ?? old?.deadlineMs ?? freshMs, result);
      else next.rows.delete(id);
      return { call: (map: PeopleMap) => map.update(id, change, options), result };
    },
    delete(): Call {
      next.rows.delete(id);
      return { call: (map: PeopleMap) => map.delete(id), result: old !== undefined };
    },
    touch(): Call {
      if (old) next.rows.set(id, { person: old.person, deadlineMs: freshMs });
      return { call: (map: PeopleMap) => map.touch(id, options), result: !!old, isIdle: !old };
    },
    load(): Call {
      const entries = Array.from({ length: random.below(6) }, drawEntry);
      for (const [key, value] of entries)
        next.rows.set(key, { person: value, deadlineMs: timeMs + next.ttlMs });
      return { call: (map: PeopleMap) => map.load(entries), result: entries.length };
    },
    deleteRange(): Call {
      if (random.chance(0.1) || kind !== 'tree') {
        next.rows.clear();
        return { call: (map: PeopleMap) => map.clear() };
      }
      const [offset, limit] = random.chance(0.5) ? [0, Infinity] : [1, 2];
      const within = next.live(timeMs).filter(([key]: Entry) => key >= id && key < id + 8);
      const removed = within.slice(offset, offset + limit);
      for (const [key] of removed) next.rows.delete(key);
      const range = { gte: id, lt: id + 8, offset, limit };
      return { call: (map: PeopleMap) => map.deleteRange(range), result: removed.length };
    },
  };
  const names = Object.keys(writes).filter((name: string): boolean =>
    name === 'load' ? !isCalm : name !== 'deleteRange' || random.chance(isCalm ? 0.05 : 0.3),
  );
  const name = random.pick(['set', 'set', ...names]);
  return { name, ...writes[name]() };
}
