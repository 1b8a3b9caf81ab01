// Writers of both durabilities take turns with history, compaction and readers, and the power fails.
import { Random, testSeed } from '@treering/testkit';
import { expectSound, fill, managerOf, SharedFile } from '../history/history.fixture';

const RUNS = 2;
const STEPS = 120;

const contentsOf = (place) => JSON.stringify([...place.tree('t')]);

class World {
  readonly file = new SharedFile();
  /** What each revision held. */
  readonly states: string[] = [];
  writers;
  reader;
  snapshots;
  /** A power cut may not go back past this revision. */
  durable = 0;

  constructor(readonly random: Random) {
    this.open();
    this.writers[0].tree('t');
    this.note(this.writers[0], true);
  }

  open() {
    const { random, file } = this;
    const shared = () => ({ cacheBytes: random.pick([0, 20_000, Infinity]) });
    this.writers = ['full', 'relaxed', 'relaxed'].map((durability) =>
      file.open({ ...shared(), writers: 'many', durability, keepRevisions: random.below(3) }),
    );
    this.reader = file.open({ ...shared(), readOnly: true });
    this.snapshots = [];
  }

  note(db, isDurable, expected = contentsOf(db)) {
    this.states[db.revision] = expected;
    if (isDurable) this.durable = db.revision;
  }

  edit(db) {
    const { random } = this;
    const tx = db.begin();
    const [tree, revision] = [tx.tree('t'), db.revision];
    if (random.chance(0.15)) tree.deleteRange({ gte: random.below(120) });
    for (let left = random.pick([1, 5, 60]); left > 0; left--) {
      tree.set(random.below(120), `${revision} `.repeat(random.pick([1, 20, 20, 300])));
    }
    if (random.chance(0.2)) return tx.rollback();
    const expected = contentsOf(tx);
    tx.commit();
    this.note(db, db === this.writers[0], expected);
  }

  act() {
    const { random, states, snapshots } = this;
    const db = random.pick(this.writers);
    const kept = () => random.pick(db.revisions().filter(({ revision }) => revision > 0)).revision;
    const restore = (revision) => {
      db.restore(revision);
      this.note(db, false, states[revision]);
    };
    const hold = (revision?) => snapshots.push(random.pick([db, this.reader]).snapshot(revision));
    random.pick([
      () => this.edit(db),
      () => this.edit(db),
      () => this.edit(db),
      () => db.tag(`tag ${random.below(3)}`, kept()),
      () => db.untag(`tag ${random.below(3)}`),
      () => restore(kept()),
      () => snapshots.length > 0 && restore(random.pick(snapshots).revision),
      () => hold(random.pick([undefined, kept(), snapshots.at(0)?.revision])),
      () => snapshots.splice(random.below(3), 2).forEach((snapshot) => snapshot.close()),
      () => db.flush(),
    ])();
    for (const place of [this.reader, ...snapshots]) {
      expect(contentsOf(place)).toBe(states[place.revision]);
    }
  }

  /** Cuts the power to a copy of the disk. */
  expectRecoverable() {
    const copy = Object.assign(new SharedFile(), {
      disk: this.file.disk.clone(this.random.uint32()),
    });
    copy.powerCut();
    const db = copy.open();
    expect(db.revision).toBeGreaterThanOrEqual(this.durable);
    expectSound(db);
    for (const { revision } of db.revisions().filter(({ revision }) => revision > 0)) {
      expect(contentsOf(db.snapshot(revision))).toBe(this.states[revision]);
    }
  }

  async compact() {
    const { random, file } = this;
    // Compaction waits in real time for the readers that came before it.
    for (const snapshot of this.snapshots.splice(0)) snapshot.close();
    let actsLeft = 4;
    const onProgress = () => {
      file.disk.onCall = undefined;
      if (actsLeft-- > 0) this.act();
      file.disk.onCall = (call) => {
        if (call === 'truncate' || (call === 'sync' && random.chance(0.2)))
          this.expectRecoverable();
      };
    };
    await random.pick(this.writers).compact({ onProgress });
    file.disk.onCall = undefined;
  }
}

test.each(Array.from({ length: RUNS }, (_, run) => testSeed + run))(
  'every revision stays whole (seed %i)',
  async (seed) => {
    const world = new World(new Random(seed));
    for (let step = 0; step < STEPS; step++) {
      world.act();
      if (step % 4 === 0) world.expectRecoverable();
      if (step % 40 === 20) await world.compact();
      if (step % 50 !== 49) continue;
      world.file.powerCut();
      world.open();
    }
    expectSound(world.reader);
  },
  60_000,
);

test('a writer that gives up a damaged commit at its turn says so', () => {
  const file = new SharedFile();
  const [first, second] = [file.open({ writers: 'many' }), file.open({ writers: 'many' })];
  fill(first, 10, 'kept');
  fill(second, 10, 'damaged');
  file.disk.flipBit(managerOf(second).latest().catalog.address.offset + 20);
  expect(first.recovery).toBeUndefined();
  first.write((tx) => tx.tree('t').set(10, 'later'));
  expect([first.tree('t').get(0), first.recovery]).toMatchObject(['kept', { lostRevision: 2 }]);
});

test.each([1, 2, 3])('a reader overtaken by the creator in look %i finds a database', (look) => {
  const file = new SharedFile();
  let [looks, isCreated] = [0, false];
  file.disk.onCall = (call) => {
    if (call !== 'size' || ++looks < look) return;
    file.disk.onCall = undefined;
    fill(file.open(), 10, 'new');
    isCreated = true;
  };
  let outcome;
  try {
    outcome = file.open({ readOnly: true }).tree('t').get(0);
  } catch (error) {
    outcome = error.code;
  }
  expect(outcome).toBe(isCreated ? 'new' : 'NOT_FOUND');
});
