// Indexes and expiry against a model that has neither: a map, filtered and sorted at each question.
import { compareKeys, openOn } from '@treering/db';
import { ManualClock, Random, SimulatedDisk, testSeed } from '../index';
import { lapsOf, logOf } from './log-events';

const NAME = 'people';
const IDS = 40;

/** Each declaration, and the keys that it gives a person. */
const INDEXES = {
  email: [{ on: 'email', unique: true }, (p) => [p.email]],
  place: [
    { on: ['home.country', 'home.city'] },
    ({ home }) => (home?.city == null ? [] : [[home.country, home.city]]),
  ],
  tags: [{ on: 'tags', multi: true }, (p) => p.tags],
  badges: [{ on: 'badges', multi: true, unique: true }, (p) => p.badges],
  band: [{ key: (p) => p.age % 5, version: 1 }, (p) => [p.age % 5]],
};
const keysOf = (index, person) =>
  [...new Set(INDEXES[index][1](person))].filter((key) => key != null);
const codeOf = (work) => {
  try {
    return void work();
  } catch (error) {
    if (error.code === 'IO' || error.code === undefined) throw error;
    return error.code;
  }
};

class Model {
  rows = new Map();
  indexes = [];
  ttlMs = Infinity;

  copy() {
    return Object.assign(new Model(), this, { rows: new Map(this.rows) });
  }

  live(timeMs) {
    const rows = [...this.rows].filter(([, row]) => row.deadlineMs > timeMs);
    return rows.map(([id, row]) => [id, row.person]).sort((a, b) => compareKeys(a[0], b[0]));
  }

  get(id, timeMs) {
    return this.rows.get(id)?.deadlineMs > timeMs ? this.rows.get(id) : undefined;
  }

  /** As [index key, id, person]. */
  sortedBy(index, timeMs) {
    return this.live(timeMs)
      .flatMap(([id, person]) => keysOf(index, person).map((key) => [key, id, person]))
      .sort((a, b) => compareKeys(a[0], b[0]));
  }

  breaksUnique(timeMs) {
    return this.indexes.some((index) => {
      const keys = this.sortedBy(index, timeMs).map(([key]) => key);
      return INDEXES[index][0].unique && new Set(keys).size < keys.length;
    });
  }
}

class Run {
  clock = new ManualClock();
  model = new Model();
  tagged = undefined;
  snapshots = [];
  /** Whether this open() has been given the key function. */
  hasFunction = false;
  /** While set, it keeps to commits that a log can hold. */
  isCalm = false;

  constructor(seed, kind, options, tally) {
    Object.assign(this, { kind, options, tally });
    this.random = new Random(seed);
    this.disk = new SimulatedDisk(seed);
    this.open();
    this.db[kind](NAME, { ...options, ttlMs: Infinity });
  }

  open() {
    const options = {
      pageBytes: 512,
      log: this.random.chance(0.7) || this.isCalm,
      cacheBytes: this.random.pick([0, 1e6]),
    };
    this.db = openOn({ device: this.disk.open() }, options, this.clock.host);
    this.hasFunction = false;
    this.snapshots = [];
  }

  calmDown() {
    this.isCalm = true;
    // After a crash it would have to be declared again, which ends a log.
    this.handle(this.db).dropIndex('band');
    this.model = this.model.copy();
    this.model.indexes = this.model.indexes.filter((index) => index !== 'band');
    this.db.close();
    this.open();
  }

  /** It declares nothing. */
  handle(place) {
    return place[this.kind](NAME);
  }

  person() {
    const { random } = this;
    const some = (bound, most) =>
      Array.from({ length: random.below(most + 1) }, () => random.below(bound));
    return {
      email: random.pick([null, undefined, ...some(1, 6).map(() => `${random.below(90)}\0@`)]),
      home: random.chance(0.8)
        ? { country: random.pick(['FR', 'F']), city: random.pick(['a', 'b', '', null]) }
        : undefined,
      tags: some(5, 3),
      badges: some(300, 2),
      age: random.below(90),
      text: 'x'.repeat(random.pick([0, 0, 30, this.isCalm ? 60 : 900])),
    };
  }

  lifetime(timeMs) {
    const ms = this.random.between(1, 60);
    return this.random.pick([
      [undefined, undefined],
      [{ ttlMs: ms }, timeMs + ms],
      [{ ttlMs: Infinity }, Infinity],
      [{ expiresAt: new Date(timeMs + ms - 10) }, timeMs + ms - 10],
    ]);
  }

  /** Picks a write. It changes `next` at once, and returns the call with its due result. */
  pickWrite(next, timeMs) {
    const { random } = this;
    const [id, person] = [random.below(IDS), this.person()];
    const [options, givenMs] = this.lifetime(timeMs);
    const freshMs = givenMs ?? timeMs + next.ttlMs;
    const old = next.get(id, timeMs);
    const set = (deadlineMs, value = person) => next.rows.set(id, { person: value, deadlineMs });
    // What is stored with a deadline in the past must still not clash with what is there.
    const store = (deadlineMs, value) => {
      set(Infinity, value);
      if (!next.breaksUnique(timeMs)) set(deadlineMs, value);
    };
    const removeAll = (rows) => rows.filter(([key]) => next.rows.delete(key)).length;
    const writes = {
      put: () => (store(freshMs), [(map) => map.put(id, person, options), old?.person]),
      set: () => (store(freshMs), [(map) => void map.set(id, person, options)]),
      putIfAbsent: () => (
        old ?? store(freshMs),
        [(map) => map.putIfAbsent(id, person, options), old?.person]
      ),
      update() {
        const change = (was) =>
          was?.age % 7 === 0 ? undefined : { ...(was ?? person), age: person.age };
        const value = change(old?.person);
        if (value) store(givenMs ?? old?.deadlineMs ?? freshMs, value);
        else next.rows.delete(id);
        return [(map) => map.update(id, change, options), value];
      },
      delete: () => (next.rows.delete(id), [(map) => map.delete(id), old !== undefined]),
      touch: () => (old && set(freshMs, old.person), [(map) => map.touch(id, options), !!old]),
      load() {
        const rows = Array.from({ length: random.below(6) }, () => [
          random.below(IDS),
          this.person(),
        ]);
        for (const [key, value] of rows)
          next.rows.set(key, { person: value, deadlineMs: timeMs + next.ttlMs });
        return [(map) => map.load(rows), rows.length];
      },
      deleteRange() {
        if (random.chance(0.1) || this.kind !== 'tree')
          return (next.rows.clear(), [(map) => map.clear()]);
        const [offset, limit] = random.pick([
          [0, Infinity],
          [1, 2],
        ]);
        const rows = next.live(timeMs).filter(([key]) => key >= id && key < id + 8);
        const count = removeAll(rows.slice(offset, offset + limit));
        return [(map) => map.deleteRange({ gte: id, lt: id + 8, offset, limit }), count];
      },
    };
    const names = Object.keys(writes).filter((name) =>
      name === 'load'
        ? !this.isCalm
        : name !== 'deleteRange' || random.chance(this.isCalm ? 0.05 : 0.3),
    );
    const name = random.pick(['set', 'set', ...names]);
    const [call, result] = writes[name].call(this);
    const isIdle = (name === 'putIfAbsent' && old) || (name === 'touch' && !old);
    return { name, call, result, isIdle };
  }

  /** Returns the model as it is afterwards. */
  write(place, model, timeMs) {
    const next = model.copy();
    const { name, call, result, isIdle } = this.pickWrite(next, timeMs);
    const isLacking = model.indexes.includes('band') && !this.hasFunction && !isIdle;
    const refusal = isLacking ? 'MISMATCH' : next.breaksUnique(timeMs) ? 'CONSTRAINT' : undefined;
    this.pending = refusal ? model : next;
    const code = codeOf(() => expect([name, call(this.handle(place))]).toEqual([name, result]));
    expect([name, code]).toEqual([name, refusal]);
    this.tally.add(refusal ?? name);
    return refusal ? model : next;
  }

  declare(place, model, timeMs) {
    const { random } = this;
    const [index, next] = [random.pick(Object.keys(INDEXES)), model.copy()];
    next.indexes = model.indexes.filter((other) => other !== index);
    if (random.chance(0.25)) {
      expect(this.handle(place).dropIndex(index)).toBe(model.indexes.includes(index));
      return next;
    }
    // A unique index sweeps first, which takes every function.
    const names = model.indexes.includes('band') ? [index, 'band'] : [index];
    const indexes = Object.fromEntries(names.map((name) => [name, INDEXES[name][0]]));
    next.indexes.push(index);
    next.ttlMs = random.pick([Infinity, 40, 200]);
    const code = codeOf(() => place[this.kind](NAME, { indexes, ttlMs: next.ttlMs }));
    expect(code).toBe(next.breaksUnique(timeMs) ? 'CONSTRAINT' : undefined);
    this.tally.add(code ? 'refused build' : 'build');
    this.hasFunction ||= !code && 'band' in indexes;
    return code ? model : next;
  }

  /** Some steps in a transaction or a savepoint, which may be undone. Returns the model after them. */
  nest(begin, model, timeMs, depth) {
    const undo = new Error('undo');
    try {
      return begin((tx) => {
        let draft = model;
        for (let left = this.random.below(6); left > 0; left--) {
          this.clock.timeMs += this.random.below(5);
          const dice = this.random.below(10);
          if (dice === 0 && !this.isCalm) draft = this.declare(tx, draft, timeMs);
          else if (dice === 1) this.compare(tx, draft, timeMs);
          else if (dice < 4 && depth < 2)
            draft = this.nest((work) => tx.savepoint(work), draft, timeMs, depth + 1);
          else draft = this.write(tx, draft, timeMs);
        }
        if (this.random.chance(0.3)) throw undo;
        return (this.pending = draft);
      });
    } catch (error) {
      if (error !== undo) throw error;
      this.tally.add(depth > 0 ? 'undone savepoint' : 'rollback');
      return model;
    }
  }

  change() {
    const {
      db,
      model,
      clock: { timeMs },
    } = this;
    this.model = this.random.chance(0.5)
      ? this.write(db, model, timeMs)
      : this.nest((work) => db.write(work), model, timeMs, 0);
  }

  crash() {
    const { revision } = this.db;
    const [before, crashes] = [this.model, this.disk.crashes];
    this.disk.crashAt(this.random.between(1, 12));
    try {
      this.change();
    } catch (error) {
      if (this.disk.crashes === crashes) throw error;
      this.tally.add('crash');
    }
    const hasReturned = this.disk.crashes === crashes;
    this.disk.powerCut();
    this.open();
    if (!hasReturned) this.model = this.db.revision > revision ? this.pending : before;
  }

  sweep() {
    const { db, model, clock } = this;
    const code = codeOf(() => db.sweep() > 0 && this.tally.add('sweep'));
    if (code)
      return expect([code, model.indexes.includes('band'), this.hasFunction]).toEqual([
        'MISMATCH',
        true,
        false,
      ]);
    expect(db.stats().collections[0].entries).toBe(model.live(clock.timeMs).length);
  }

  async step() {
    const { random, db, clock } = this;
    clock.timeMs += random.below(8);
    const dice = random.below(100);
    const endsLog =
      (dice >= 60 && dice < 72) || (dice >= 82 && dice < 88) || (dice >= 93 && dice < 95);
    if (dice < 60 || (this.isCalm && endsLog)) this.change();
    else if (dice < 72) this.model = this.declare(db, this.model, clock.timeMs);
    else if (dice < 77) this.crash();
    else if (dice < 80) this.sweep();
    else if (dice < 82) await clock.fireTimers();
    else if (dice < 85) [this.tagged] = [this.model, db.tag('then')];
    else if (dice < 88 && this.tagged) {
      db.restore('then');
      this.model = this.tagged;
      this.tally.add('restore');
    } else if (dice < 93)
      this.snapshots = [[db.snapshot(), this.model, clock.timeMs], ...this.snapshots];
    else if (dice < 95) {
      db.rename(NAME, 'elsewhere');
      db.rename('elsewhere', NAME);
    } else expect(db.check().problems).toEqual([]);
    if (lapsOf(logOf(this.db)) > 0) this.tally.add('swept log');
    for (const [snapshot] of this.snapshots.splice(2)) snapshot.close();
    const [place, model, timeMs] = random.pick([
      [this.db, this.model, clock.timeMs],
      ...this.snapshots,
    ]);
    this.compare(place, model, timeMs);
  }

  compare(place, model, timeMs) {
    const { random } = this;
    const [map, live] = [this.handle(place), model.live(timeMs)];
    const ids = [random.below(IDS), random.below(IDS)];
    const deadlineMs = model.get(ids[0], timeMs)?.deadlineMs ?? Infinity;
    expect(place.collections().map(({ name, size }) => [name, size])).toEqual([
      [NAME, live.length],
    ]);
    expect([...map].sort((a, b) => a[0] - b[0])).toEqual(live);
    expect(map.getMany(ids)).toEqual(ids.map((id) => model.get(id, timeMs)?.person));
    expect(map.expiresAt(ids[0])?.getTime() ?? Infinity).toBe(deadlineMs);
    if (this.kind === 'tree')
      this.compareSorted(
        map,
        live.map((entry) => [entry[0], ...entry]),
      );

    const index = random.pick(Object.keys(INDEXES));
    if (!model.indexes.includes(index))
      return expect(codeOf(() => map.index(index).size)).toBe('NOT_FOUND');
    const rows = model.sortedBy(index, timeMs);
    this.compareSorted(map.index(index), rows);
    expect([...map.index(index).indexKeys()]).toEqual(rows.map(([key]) => key));
  }

  compareSorted(sorted, rows) {
    const { random } = this;
    const entries = (some) => some.map(([, ...entry]) => entry);
    const key = random.pick([...rows.map(([key]) => key), 3, '5\0@']);
    const those = (test) => entries(rows.filter((row) => test(compareKeys(row[0], key))));
    const [offset, limit] = [random.below(3), random.below(5)];
    expect({
      all: [...sorted.entries()],
      size: sorted.size,
      get: sorted.get(key),
      has: sorted.has(key),
      rank: sorted.rank(key),
      count: sorted.count({ gt: key }),
      floor: sorted.floor(key),
      at: sorted.at(-1 - offset),
      page: [...sorted.keys({ lte: key, reverse: true, offset, limit })],
      next: this.afterSeeking(sorted, key),
    }).toEqual({
      all: entries(rows),
      size: rows.length,
      get: those((order) => order === 0)[0]?.[1],
      has: those((order) => order === 0).length > 0,
      rank: those((order) => order < 0).length,
      count: those((order) => order > 0).length,
      floor: those((order) => order <= 0).at(-1),
      at: entries(rows).at(-1 - offset),
      page: those((order) => order <= 0)
        .reverse()
        .slice(offset, offset + limit)
        .map(([id]) => id),
      next: those((order) => order >= 0).slice(0, 2),
    });
  }

  afterSeeking(sorted, key) {
    const cursor = sorted.cursor().seek(key);
    const entries = [cursor.next(), cursor.next()];
    cursor.close();
    return entries.filter(Boolean);
  }
}

it.each([
  ['tree', {}],
  ['tree', { compress: true }],
  ['hashMap', { bucketEntries: 4, hashSeed: 1 }],
])('a %s with %j agrees with the model', async (kind, options) => {
  const tally = new Set();
  for (let round = 0; round < 3; round++) {
    const run = new Run(testSeed * 1000 + round, kind, options, tally);
    for (
      let step = 0;
      step < 200 || (run.isCalm && !tally.has('swept log') && step < 2000);
      step++
    ) {
      if (round === 2 && step === 30) run.calmDown();
      await run.step().catch((error) => {
        error.message = `TREERING_SEED=${testSeed}, round ${round}, step ${step}: ${error.message}`;
        throw error;
      });
    }
    expect(run.db.check().problems).toEqual([]);
    run.db.close();
  }
  const rare = [
    'CONSTRAINT',
    'MISMATCH',
    'build',
    'undone savepoint',
    'crash',
    'restore',
    'sweep',
    'swept log',
  ];
  expect(rare.filter((event) => !tally.has(event))).toEqual([]);
});
