// The scheduler orders calls, awaits, pauses, ticks and syncs. No real time passes.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { defaultHost } from '@treering/store';
import { expectSound, SharedFile } from '../history/history.fixture';
import { casesOf } from '@treering/testkit';
import fc from 'fast-check';

/** A callback that waits for itself is given up after 200 ticks, and a run has at most 14 calls. */
const MOST_STEPS = 4000;

const write = fc.record({
  act: fc.constant('write'),
  awaits: fc.constantFrom(
    'nothing',
    'nothing',
    'a microtask',
    'an event',
    'earlier',
    'later',
    'long, having chained',
  ),
  /** What it does before it awaits, besides its write. */
  keeps: fc.constantFrom('nothing', 'an iterator', 'a collection of its own'),
  writesFirst: fc.boolean(),
  throws: fc.constantFrom(false, false, false, true),
});
const ignore = () => {};
const simple = (...acts) => fc.record({ act: fc.constantFrom(...acts) });
const actions = fc.array(
  fc.oneof(
    { weight: 12, arbitrary: write },
    { weight: 7, arbitrary: simple('bare', 'begin', 'other', 'compact', 'tick', 'tick') },
    { weight: 1, arbitrary: simple('close', 'closeAsync', 'failSync') },
  ),
  { minLength: 2, maxLength: 14, size: 'max' },
);
const options = fc.record({
  durability: fc.constantFrom('full', 'relaxed'),
  writers: fc.constantFrom('one', 'many'),
  lockTimeoutMs: fc.constantFrom(2, 30_000),
});

class World {
  readonly file = new SharedFile();
  readonly ticks = new Set<() => void>();
  readonly db;
  readonly other;
  /** Every promise handed out, with its outcome once it has one. */
  readonly calls: { act; key; promise; outcome?; mayBeStuck? }[] = [];
  readonly started: number[] = [];
  readonly written = new Set();
  readonly errors: unknown[] = [];
  readonly happened = new Set<string>();
  awaiting;
  manual;
  nowMs = 0;
  lastKey = 0;

  constructor(
    readonly scheduler: fc.Scheduler,
    readonly options,
  ) {
    jest.spyOn(defaultHost, 'now').mockImplementation(() => this.nowMs);
    jest
      .spyOn(defaultHost, 'pause')
      .mockImplementation((ms = 0) => this.event('pause').then(() => void (this.nowMs += ms + 1)));
    jest.spyOn(defaultHost, 'every').mockImplementation((_, tick) => {
      this.ticks.add(tick);
      return { cancel: () => this.ticks.delete(tick), unref() {} };
    });
    this.db = this.file.open(options);
    this.db.tree('t');
    this.db.flush();
    this.other = options.writers === 'many' ? this.file.open({ writers: 'many' }) : undefined;
    this.file.disk.holdSyncs = true;
  }

  event(label) {
    return this.scheduler.schedule(Promise.resolve(), label);
  }

  later(label, work) {
    this.event(label)
      .then(work)
      .catch((error) => this.errors.push(error));
  }

  track(act, key, promise) {
    const call = { act, key, promise: undefined, outcome: undefined, mayBeStuck: false };
    call.promise = promise.then(
      () => (call.outcome = 'done'),
      (error) => (call.outcome = error.code ?? error.message),
    );
    this.calls.push(Object.assign(call, { own: promise }));
    return call;
  }

  /** Says whether the work succeeded. It may fail only for something that has happened. */
  attempt(work) {
    try {
      work();
      return true;
    } catch (error) {
      const isTaken = this.manual !== undefined || this.awaiting !== undefined;
      if (!(error.code === 'INVALID' && isTaken)) expect(this.excuses()).toContain(error.code);
      return false;
    }
  }

  excuses() {
    const has = (act) => this.happened.has(act);
    return [
      (has('close') || has('closeAsync')) && 'CLOSED',
      has('failSync') && 'IO',
      has('other') && 'LOCKED',
    ];
  }

  /** Each key holds how many there were before it, so a stale read shows as a repeated number. */
  put(tx, key, size = tx.tree('t').size) {
    tx.tree('t').set(key, size);
  }

  write(key, { awaits, keeps, writesFirst, throws }) {
    const earlier = this.calls.findLast(({ act }) => act === 'write');
    const wait = async () => {
      if (awaits === 'earlier') return earlier?.promise;
      if (awaits === 'a microtask') return;
      await this.event(`callback ${key}`);
      const last = this.calls.findLast(({ act }) => act === 'write');
      if (awaits === 'later' && last !== call) await last.own.catch(() => {});
      if (awaits !== 'long, having chained') return;
      last.own.then(ignore, ignore).finally(ignore);
      for (let ticks = 0; ticks < 250; ticks++) await Promise.resolve().then(() => this.tick());
    };
    const promise = this.db.writeAsync((tx) => {
      this.started.push(key);
      const { size } = tx.tree('t');
      let keys, own;
      const finish = () => {
        if (keys) expect([...keys].length).toBe(Math.max(tx.tree('t').size - 1, 0));
        if (own) expect([own.get(key), tx.drop(own.name)]).toEqual([{ [own.name]: key }, true]);
        if (!writesFirst) this.put(tx, key, size);
        if (throws) throw new Error('thrown');
      };
      if (writesFirst) this.put(tx, key, size);
      if (keeps === 'an iterator') (keys = tx.tree('t').keys()).next();
      if (keeps === 'a collection of its own')
        (own = tx.tree(`own ${key}`)).set(key, { [own.name]: key });
      if (awaits === 'nothing') return finish();
      this.awaiting = key;
      return wait().then(finish);
    });
    const call = this.track('write', key, promise);
    call.mayBeStuck = awaits === 'later';
    if (this.happened.has('closeAsync')) call.act = 'late write';
  }

  begin(db, key) {
    let tx;
    const open = () => this.put((tx = db.begin()), key);
    if (db === this.db) this.attempt(open);
    else {
      try {
        open();
      } catch (error) {
        expect(['LOCKED', 'INVALID', 'IO']).toContain(error.code);
      }
    }
    if (tx === undefined) return;
    if (db === this.db) this.manual = tx;
    this.later(`commit ${key}`, () => {
      if (this.attempt(() => tx.commit())) this.written.add(key);
      if (db === this.db) this.manual = undefined;
    });
  }

  act(action) {
    const { db } = this;
    const key = ++this.lastKey;
    if (action.act === 'write') this.write(key, action);
    if (action.act === 'bare' && this.attempt(() => db.write((tx) => this.put(tx, key)))) {
      this.written.add(key);
    }
    if (action.act === 'begin') this.begin(db, key);
    if (action.act === 'other' && this.other) this.begin(this.other, key);
    if (action.act === 'compact') this.track('compact', key, db.compact());
    if (action.act === 'tick') for (const _ of [1, 2]) this.tick();
    if (action.act === 'close') this.attempt(() => db.close());
    if (action.act === 'closeAsync') this.track('closeAsync', key, db.closeAsync());
    if (action.act === 'failSync') this.file.disk.failAt(1, 'sync');
    this.happened.add(action.act);
  }

  tick() {
    for (const tick of [...this.ticks]) tick();
  }

  async run() {
    const { scheduler, file, calls } = this;
    let isReleaseDue = false;
    for (let steps = 0; steps < MOST_STEPS; steps++) {
      await nextTurn();
      if (this.ticks.size === 0 && calls.find(({ key }) => key === this.awaiting)?.outcome) {
        this.awaiting = undefined;
      }
      if (file.disk.heldSyncs > 0 && !isReleaseDue) {
        isReleaseDue = true;
        this.later('sync', () => ((isReleaseDue = false), file.disk.releaseSyncs()));
      }
      if (scheduler.count() > 0) await scheduler.waitNext(1);
      else if (this.ticks.size > 0) this.tick();
      else return;
    }
    throw new Error(`still busy after ${MOST_STEPS} steps`);
  }

  verify() {
    const { calls, file, happened, written } = this;
    expect(this.errors).toEqual([]);
    expect(this.started).toEqual(this.started.toSorted((a, b) => a - b));
    const canTimeOut = this.options.lockTimeoutMs < 30_000;
    for (const { act, key, outcome, mayBeStuck } of calls) {
      const excuses = this.excuses().filter(
        (code) =>
          (code !== 'LOCKED' || canTimeOut) &&
          (code !== 'CLOSED' || act !== 'write' || happened.has('close')),
      );
      const allowed = ['done', 'thrown', mayBeStuck && 'INVALID', ...excuses];
      expect(act === 'late write' ? ['CLOSED'] : allowed).toContain(outcome);
      if (act === 'write' && outcome === 'done') written.add(key);
    }
    if (happened.has('closeAsync')) expect(this.db.closed).toBe(true);
    const isRelaxed = this.options.durability === 'relaxed';
    if (isRelaxed && happened.has('failSync')) return;
    if (isRelaxed) this.db.close();
    file.disk.disarm();
    file.powerCut();
    const db = file.open();
    const tree = db.tree('t');
    expectSound(db);
    if (happened.has('failSync'))
      expect([...tree.keys()]).toEqual(expect.arrayContaining([...written]));
    else expect(new Set(tree.keys())).toEqual(written);
    expect(new Set(tree.values())).toEqual(new Set(Array(tree.size).keys()));
  }
}

afterEach(() => jest.restoreAllMocks());

test('every promise settles, in order, and the file holds just what was acknowledged', async () => {
  await fc.assert(
    fc.asyncProperty(fc.scheduler(), options, actions, async (scheduler, options, actions) => {
      const world = new World(scheduler, options);
      // In pairs, so that calls often share a group.
      for (let at = 0; at < actions.length; at += 2) {
        world.later(`actions from ${at}`, () => actions.slice(at, at + 2).map((a) => world.act(a)));
      }
      await world.run();
      world.verify();
    }),
    { numRuns: casesOf(200) },
  );
});
