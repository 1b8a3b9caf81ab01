// Every revision that a replica shows must be one that the source had, whatever crashes when.
// TREERING_ROUNDS=200 runs more rounds.
import { openOn, scopeOf } from '@treering/db';
import { managerOf } from '@treering/store/records';
import { Random, testSeed } from '@treering/testkit';
import { contentsOf, edit, reshape } from '../contents.fixture';
import { startFollower, startPromotion, startPublisher } from '../start';
import { Process, World } from './world.fixture';

const ROUNDS = Number(process.env.TREERING_ROUNDS ?? 2);
/** How often a round goes through all the actions. */
const DECKS = ROUNDS > 3 ? 2 : 1;
const MOST_STEPS = 20_000;

const tally = {};
const count = (event) => (tally[event] = (tally[event] ?? 0) + 1);
const storeOf = (db) => managerOf(scopeOf(db).store);
const nameOf = (db) => `${db.revision} of ${storeOf(db).latest().timeMs}`;
const isCrash = (error) => error?.code === 'IO' || error?.code === 'CLOSED';

class Model {
  /** The contents of every revision that any source has had. */
  truth = new Map();
  source = 'a';
  followers = new Map(['b', 'c'].map((path) => [path, undefined]));
  viewers = new Map();
  copies = [];
  problems = [];

  constructor(seed) {
    const random = (this.random = new Random(seed));
    this.world = new World(random);
    this.secret = seed % 2 === 1 ? { key: random.bytes(32) } : {};
    this.pageBytes = random.pick([512, 1024, 4096]);
    this.retainMs = [Infinity, 0, 2000][Math.abs(seed) % 3];
    this.startWriter();
  }

  open(process, path, options) {
    const file = process.host.openFile(path, { create: !options.readOnly, ...options });
    const db = openOn(file, { ...this.secret, cacheBytes: 30_000, ...options }, process.host);
    storeOf(db).options.path = path;
    return db;
  }

  /** Starts work in a process, which may fail only by a crash or a fence. */
  watch(process, start) {
    const onWarning = (message) => {
      if (/again from a base/.test(message)) count('fresh starts');
      else if (/go back/.test(message)) count('steps back');
      else if (/whole database/.test(message)) count('whole resends');
    };
    const job = { process, run: start({ onWarning }), isOver: false };
    const onError = (error) => {
      job.error = error;
      const isFenced = this.isPromoting && error.code === 'LOCKED';
      if (!process.isDead && !isCrash(error) && !isFenced) this.problems.push(error);
    };
    job.run.done.catch(onError).finally(() => (job.isOver = true));
    return job;
  }

  startWriter(durability = this.random.pick(['full', 'relaxed'])) {
    const process = new Process(this.world);
    const db = this.open(process, this.source, { durability, pageBytes: this.pageBytes });
    this.writer = { process, db, durability };
    this.record();
  }

  startPublisher(isBeside = this.random.chance(0.5), takeOver = false) {
    const process = isBeside ? new Process(this.world) : this.writer.process;
    const db = isBeside ? this.open(process, this.source, { readOnly: true }) : this.writer.db;
    // Such a writer may overwrite a header that only another process has synced.
    if (isBeside && this.writer.durability === 'relaxed') this.mayBeAhead = true;
    const { retainMs } = this;
    this.publisher = this.watch(process, (options) =>
      startPublisher(storeOf(db), process.connect, { ...options, retainMs, takeOver }),
    );
  }

  startFollower(path) {
    const process = new Process(this.world);
    const start = (options) =>
      startFollower(process.host, path, process.connect, { ...options, ...this.secret });
    const crashes = this.world.files.get(path)?.disk.crashes;
    this.followers.set(path, Object.assign(this.watch(process, start), { crashes }));
  }

  record() {
    // A copy leaves out the shapes that no value uses, so a revision can have two forms.
    const name = nameOf(this.writer.db);
    this.truth.set(name, [...(this.truth.get(name) ?? []), contentsOf(this.writer.db)]);
  }

  write(work) {
    this.world.clockMs++;
    work(this.writer.db);
    this.record();
    if (storeOf(this.writer.db).latest().logged) count('logged commits');
  }

  /** Looks at each replica as a reader in another process does. */
  inspect() {
    if (this.problems.length > 0) throw this.problems[0];
    for (const path of this.followers.keys()) {
      const disk = this.world.files.get(path)?.disk;
      if (disk === undefined) continue;
      let viewer = this.viewers.get(path);
      try {
        if (viewer?.disk !== disk || viewer.crashes !== disk.crashes) {
          viewer?.process.kill();
          const process = new Process(this.world);
          const db = this.open(process, path, { readOnly: true });
          this.viewers.set(path, (viewer = { process, db, disk, crashes: disk.crashes }));
        }
        const { sequence } = storeOf(viewer.db).latest();
        if (viewer.sequence === sequence) continue;
        expect(this.truth.get(nameOf(viewer.db))).toContainEqual(contentsOf(viewer.db));
        viewer.sequence = sequence;
        count('revisions compared');
      } catch (error) {
        if (!isCrash(error)) throw error;
      }
    }
  }

  async step() {
    await this.world.step();
    for (const [path, job] of this.followers) {
      const disk = this.world.files.get(path)?.disk;
      if (job && (job.crashes ??= disk?.crashes) !== disk?.crashes) this.killFollower(path);
    }
    this.inspect();
  }

  async until(isDone) {
    for (let steps = 0; !isDone(); steps++) {
      if (steps > MOST_STEPS) throw new Error('it makes no progress');
      await this.step();
    }
  }

  async finish(promise) {
    let outcome;
    promise.then(
      () => (outcome = {}),
      (error) => (outcome = { error }),
    );
    await this.until(() => outcome);
    if (outcome.error) throw outcome.error;
  }

  killFollower(path) {
    this.followers.get(path)?.process.kill();
    this.followers.set(path, undefined);
    const file = this.world.files.get(path);
    if (file && this.random.chance(0.5)) {
      file.disk.powerCut();
      file.hub.killAll();
    }
    count('follower crashes');
  }

  /** Ends the writer and the publisher, lets `between` at the file, and starts the writer again. */
  stopSource(between) {
    const published = this.publisher?.run.revision ?? 0;
    const file = this.world.files.get(this.source);
    for (const { process } of [this.writer, this.publisher ?? this.writer]) process.kill();
    file.disk.killProcess();
    this.publisher = undefined;
    const isReplaced = between(file) === 'replaced';
    this.startWriter();
    if (!isReplaced && !this.mayBeAhead)
      expect(this.writer.db.revision).toBeGreaterThanOrEqual(published);
    this.mayBeAhead = false;
  }

  async promote() {
    const { world, random } = this;
    const path = random.pick([...this.followers.keys()]);
    if (!world.files.has(path)) return;
    [this.isPromoting, world.failureOdds] = [true, 0];
    for (let isDone = false; !isDone;) {
      this.followers.get(path)?.process.kill();
      this.followers.set(path, undefined);
      world.files.get(path).disk.disarm();
      const process = new Process(world);
      const start = (options) =>
        startPromotion(process.host, path, process.connect, { ...options, ...this.secret });
      const job = this.watch(process, start);
      const crashMs = world.clockMs + (random.chance(0.5) ? random.below(1000) : Infinity);
      await this.until(() => job.isOver || world.clockMs > crashMs);
      process.kill();
      const probe = this.open(new Process(world), path, { readOnly: true });
      isDone = storeOf(probe).latest().origin === undefined;
      probe.close();
    }

    // The old source goes on as if nothing had happened, and must get nowhere.
    const { last } = world;
    this.write((db) => db.tree('t0').set('too late', world.clockMs));
    for (const restarts of [false, true]) {
      if (restarts || !this.publisher || this.publisher.isOver) this.startPublisher();
      await this.until(() => this.publisher.isOver);
      expect([this.publisher.error.code, world.last]).toEqual(['LOCKED', last]);
    }
    this.followers.delete(path);
    this.viewers.get(path)?.process.kill();
    this.followers.set(`${path}+`, undefined);
    this.writer.process.kill();
    this.publisher.process.kill();
    [this.source, this.publisher, this.copies, this.mayBeAhead] = [path, undefined, [], false];
    this.startWriter();
    this.isPromoting = false;
    count('promotions');
  }

  /** With everyone stopped, as a follower would end at it, and then until a base leads past it. */
  async damageLast() {
    const { world } = this;
    // With nothing left to read, a new feed would start.
    if (world.last === 1) return;
    this.stopSource(() => {});
    for (const path of this.followers.keys()) this.killFollower(path);
    const { last } = world;
    world.changesets.set(last, world.changesets.get(last).subarray(1));
    world.failureOdds = 0;
    this.startPublisher(undefined, true);
    await this.finish(this.publisher.run.caughtUp());
    await this.until(() =>
      [...world.bundles].some(([name, parts]) => parseInt(name) >= last && parts.has(0)),
    );
    count('damaged ends');
  }

  /** Each with how often it is in the deck. */
  actions = [
    [20, () => this.write((db) => db.write((tx) => edit(tx, this.random, false)))],
    [6, () => this.write((db) => db.write((tx) => reshape(tx, this.random)))],
    [2, () => this.write((db) => db.sweep())],
    [
      8,
      async () => {
        for (let left = this.random.between(10, 40); left > 0; left--) {
          this.write((db) => db.write((tx) => edit(tx, this.random, true)));
          for (let steps = this.random.below(6); steps > 0; steps--) await this.step();
        }
      },
    ],
    [1, () => this.write((db) => db.tag('then'))],
    [1, () => this.write((db) => db.revisions().length > 1 && db.restore('then'))],
    [1, () => this.finish(this.writer.db.compact())],
    [2, () => this.copies.push(this.writer.db.toBytes())],
    [2, () => (this.world.clockMs += 70_000)],
    [3, () => (this.world.failureOdds = this.random.pick([0, 0, 0.2]))],
    [12, () => (!this.publisher || this.publisher.isOver) && this.startPublisher()],
    [
      12,
      () => {
        for (const [path, job] of this.followers)
          if (!job && this.random.chance(0.6)) this.startFollower(path);
      },
    ],
    [
      3,
      async () => {
        if (!this.publisher) {
          this.startPublisher();
          for (let steps = this.random.below(40); steps > 0; steps--) await this.step();
        }
        count('publisher crashes');
        if (this.publisher.process === this.writer.process) return this.stopSource(() => {});
        this.publisher.process.kill();
        this.publisher = undefined;
      },
    ],
    [
      1,
      async () => {
        this.world.failureOdds = 0;
        if (this.publisher?.isOver === false) await this.finish(this.publisher.run.close());
      },
    ],
    [
      3,
      () => {
        // In the middle of a commit, or just after it.
        const { disk } = this.world.files.get(this.source);
        disk.crashAt(this.random.between(1, 12));
        this.world.clockMs++;
        try {
          this.writer.db.write((tx) => edit(tx, this.random, this.random.chance(0.5)));
        } catch (error) {
          if (!isCrash(error)) throw error;
        }
        this.stopSource(() => this.random.chance(0.7) && disk.powerCut());
        count('source crashes');
      },
    ],
    [
      2,
      () => {
        this.stopSource(() => {
          this.world.files.set(this.source, this.world.newFile(this.random.pick(this.copies)));
          return 'replaced';
        });
        count('older copies');
      },
    ],
    [2, () => this.killFollower(this.random.pick([...this.followers.keys()]))],
    [
      3,
      () => {
        const file = this.world.files.get(this.random.pick([...this.followers.keys()]));
        file?.disk.crashAt(this.random.between(1, 6), this.random.pick(['write', 'sync']));
      },
    ],
    [1, () => this.promote()],
    [1, () => this.damageLast()],
  ];

  async run() {
    const deck = this.actions.flatMap(([copies, action]) => Array(copies).fill(action));
    // So that no action is wasted on a world without a feed, a replica or a copy.
    this.startPublisher();
    for (const path of this.followers.keys()) this.startFollower(path);
    await this.until(() => [...this.followers.keys()].every((path) => this.world.files.has(path)));
    for (const action of Array.from({ length: DECKS }, () => this.random.shuffled(deck)).flat()) {
      if (this.copies.length === 0) this.copies.push(this.writer.db.toBytes());
      await action();
      for (let steps = this.random.pick([0, 3, 20, 90]); steps > 0; steps--) await this.step();
    }

    // Left in peace, every replica arrives at the source's latest revision, and a new one too.
    this.world.failureOdds = 0;
    for (const { disk } of this.world.files.values()) disk.disarm();
    if (!this.publisher || this.publisher.isOver) this.startPublisher();
    await this.finish(this.publisher.run.caughtUp());
    this.followers.set('new', undefined);
    for (const [path, job] of this.followers) {
      if (!job) this.startFollower(path);
      await this.finish(this.followers.get(path).run.caughtUp());
      const { db } = this.viewers.get(path);
      expect([nameOf(db), db.check().problems]).toEqual([nameOf(this.writer.db), []]);
    }
    if (!this.world.changesets.has(1)) count('trimmed feeds');
  }
}

test.each(Array.from({ length: ROUNDS }, (_, round) => testSeed * 1000 + round))(
  'a replica shows only revisions of its source, with seed %i',
  (seed) => new Model(seed).run(),
);

test.each([
  ["in the writer's process", false],
  ['beside it', true],
])('a publisher %s sends nothing that a power cut takes back', async (_, isBeside) => {
  const model = new Model(2);
  model.writer.db.close();
  model.startWriter('relaxed');
  model.startPublisher(isBeside);
  for (const commits of [1, 20]) {
    for (let done = 0; done < commits; done++) model.write((db) => db.tree('t').set(done, commits));
    await model.finish(model.publisher.run.caughtUp());
    const disk = model.world.files.get('a').disk.clone();
    disk.powerCut('none');
    using survivor = openOn({ device: disk.open() });
    expect(survivor.revision).toBe(model.publisher.run.revision);
  }
});

// With another seed, so few rounds may well miss one.
(testSeed === 1 || ROUNDS > 10 ? test : test.skip)('the rounds met every kind of trouble', () => {
  if (process.env.TREERING_ROUNDS) console.table(tally);
  const wanted = [
    ...['revisions compared', 'logged commits', 'promotions', 'older copies', 'steps back'],
    ...['source crashes', 'publisher crashes', 'follower crashes', 'fresh starts', 'trimmed feeds'],
    'damaged ends',
  ];
  expect(wanted.filter((event) => !tally[event])).toEqual([]);
});
