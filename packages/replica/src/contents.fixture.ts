import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { type Codec, codecs, type Database, scopeOf, type Transaction } from '@treering/db';
import type { Random } from '@treering/testkit';

/** Every collection, the attached ones too: its settings, revision, shapes and stored entries. */
export function contentsOf(db: Database): Record<string, string> {
  return scopeOf(db)!.store.readPinned((catalog) => {
    const contents: Record<string, string> = {};
    for (const [name, collection] of catalog.collections()) {
      const { spec, revision, shapes, size } = collection;
      const hash = createHash('sha1').update(JSON.stringify(Object.entries(spec).sort()));
      hash.update(shapes);
      for (let [at, cursor] = [0, collection.entries.cursor()]; at < size; at++) {
        const { leaf, index } = cursor.moveTo(at);
        hash.update(leaf.key(index)).update('=').update(collection.valueAt(leaf, index));
      }
      contents[name] = `${size} entries of revision ${revision}: ${hash.digest('hex')}`;
    }
    return contents;
  });
}

export function filesIn(folder: string): string[] {
  return fs
    .readdirSync(folder, { recursive: true, encoding: 'utf8' })
    .map((name: string): string => path.join(folder, name))
    .filter((file: string): boolean => fs.statSync(file).isFile())
    .sort();
}

export const DESCENDING: Codec<number> = { ...codecs.int32, id: 'down', compare: (a, b) => b - a };
const INDEXED = {
  ttlMs: Infinity,
  indexes: { group: { on: 'group' }, tags: { on: 'tags', multi: true } },
};

/** The first letter of a name says what it is. */
const OPENERS = {
  t: (tx: Transaction, name: string) => tx.tree(name),
  z: (tx: Transaction, name: string) => tx.tree(name, { compress: true }),
  c: (tx: Transaction, name: string) => tx.tree(name, { key: DESCENDING }),
  i: (tx: Transaction, name: string) => tx.tree(name, INDEXED),
  h: (tx: Transaction, name: string) => tx.hashMap(name, { bucketEntries: 8 }),
  j: (tx: Transaction, name: string) => tx.hashMap(name, INDEXED),
};
const LETTERS = [...Object.keys(OPENERS), ...'bsuq'];

function valueOf(random: Random, largeOdds: number) {
  const sizeBytes = random.chance(largeOdds) ? random.pick([700, 700, 5000, 5000, 300_000]) : 0;
  return {
    group: random.below(5),
    tags: [random.below(3)],
    [`field${random.below(12)}`]: Buffer.alloc(sizeBytes + random.below(40), random.bytes(7)),
  };
}

/** Small edits to one collection, which a log can hold if `isSmall`. */
export function edit(tx: Transaction, random: Random, isSmall: boolean): void {
  const letter = random.pick(isSmall ? LETTERS.filter((each) => each !== 'c') : LETTERS);
  const name = letter + (isSmall ? 0 : random.below(2));
  const count = isSmall ? random.between(1, 3) : random.pick([1, 5, 40, 150]);
  for (let done = 0; done < count; done++) {
    const [key, isRemoval] = [random.below(200), random.chance(0.3)];
    if (letter === 'q') {
      const deque = tx.deque(name, { capacity: 60 });
      if (isRemoval || deque.size === 60) deque.shift();
      else deque.push(valueOf(random, 0));
    } else if (letter === 'b') {
      tx.table(name)[isRemoval ? 'delete' : 'add'](key % 20, key);
    } else if (letter === 's' || letter === 'u') {
      (letter === 's' ? tx.treeSet(name) : tx.hashSet(name))[isRemoval ? 'delete' : 'add'](key);
    } else {
      const map = OPENERS[letter as 't'](tx, name);
      const expiry = 'ij'.includes(letter) && random.chance(0.3) ? { ttlMs: 500 } : undefined;
      if (isRemoval) map.delete(key);
      else map.set(key, valueOf(random, isSmall ? 0 : 0.15 / count), expiry);
    }
  }
}

/** Drops, renames, swaps, empties or cuts a collection. */
export function reshape(tx: Transaction, random: Random): void {
  const names = tx.collections().map(({ name }) => name);
  if (names.length === 0) return;
  const name = random.pick(names);
  const [letter, other] = [name[0], name[0] + (1 - Number(name[1]))];
  const choice = random.below(4);
  if (choice === 0) tx.drop(name);
  else if (choice === 1 && letter in OPENERS) OPENERS[letter as 't'](tx, name).clear();
  else if (choice === 2 && 'tzi'.includes(letter))
    OPENERS[letter as 't'](tx, name).deleteRange({ gte: 30, lt: random.between(30, 200) });
  else if (!names.includes(other)) tx.rename(name, other);
  else {
    tx.rename(name, 'aside');
    tx.rename(other, name);
    tx.rename('aside', other);
  }
}
