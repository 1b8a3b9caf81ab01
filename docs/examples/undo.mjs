// Undo and an audit trail. Each step is a tag, and what it changed is the diff from the one before.
import path from 'node:path';
import { open } from 'treering';
import { inTemporaryFolder } from './temporary-folder.mjs';

class PriceList {
  #db;
  #prices;
  /** `last` is `{ who, what, undoTo }`. It is part of the commit that it describes. */
  #steps;

  constructor(db) {
    this.#db = db;
    this.#prices = db.tree('prices');
    this.#steps = db.tree('steps');
    // A crash may have come between a commit and its tag.
    this.#keep();
  }

  edit(who, what, work) {
    this.#step({ who, what, undoTo: this.#db.revision }, work);
  }

  /** Takes back the latest edit that still stands. The undo is a step too, so it is on record. */
  undo(who) {
    const revision = this.#steps.get('last')?.undoTo;
    if (revision === undefined) throw new Error('there is nothing to undo');
    this.#between(this.#db.revision, revision, (now, then) => {
      const { undoTo } = this.#steps.in(then).get('last') ?? {};
      this.#step({ who, what: 'undo', undoTo }, (prices) => {
        for (const { key, after } of this.#prices.diff(now, then)) {
          if (after === undefined) prices.delete(key);
          else prices.set(key, after);
        }
      });
    });
  }

  *auditTrail() {
    const revisions = this.#db.revisions().map(({ revision }) => revision);
    for (let at = 1; at < revisions.length; at++) {
      yield this.#between(revisions[at - 1], revisions[at], (before, after) => ({
        ...this.#steps.in(after).get('last'),
        changes: [...this.#prices.diff(before, after)],
      }));
    }
  }

  #step(record, work) {
    this.#db.write((tx) => {
      work(this.#prices.in(tx));
      this.#steps.in(tx).set('last', record);
    });
    this.#keep();
  }

  #keep() {
    this.#db.tag(`step ${this.#db.revision}`);
  }

  #between(from, to, work) {
    const [a, b] = [this.#db.snapshot(from), this.#db.snapshot(to)];
    try {
      return work(a, b);
    } finally {
      a.close();
      b.close();
    }
  }
}

await inTemporaryFolder((folder) => {
  const file = path.join(folder, 'prices.db');
  let db = open(file);
  let list = new PriceList(db);
  list.edit('ada', 'first prices', (prices) => prices.set('tea', 3).set('cake', 5));
  list.edit('bob', 'sale', (prices) => prices.set('cake', 4));
  list.edit('bob', 'tidy up', (prices) => prices.clear());
  db.close();

  // Tags are stored in the file, so undo outlives the program.
  db = open(file);
  list = new PriceList(db);
  list.undo('ada');
  list.undo('ada');

  for (const { who, what, changes } of list.auditTrail()) {
    const lines = changes.map(
      ({ key, before = '-', after = '-' }) => `${key} ${before} → ${after}`,
    );
    console.log(`${who}, ${what}: ${lines.join(', ')}`);
  }
  console.log('Now:', Object.fromEntries(db.tree('prices')));
  db.close();
});
