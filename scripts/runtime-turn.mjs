// One runtime's part of check-runtimes.mjs: verify all earlier turns, add this one, verify again.
import assert from 'node:assert/strict';
import path from 'node:path';
import { codecs, open } from 'treering';
import { TreeringLevel } from 'treering/level';

const [folder, turn] = [process.argv[2], Number(process.argv[3])];
const ROWS_PER_TURN = 600;
const FILES = {
  plain: {},
  password: { password: 'pässword' },
  key: { key: new Uint8Array(32).fill(7), pageBytes: 512 },
};

const numbersOf = (turn) => Array.from({ length: ROWS_PER_TURN }, (_, n) => turn * 1000 + n);
const numbersBefore = (turns) => Array.from({ length: turns }, (_, at) => numbersOf(at)).flat();
const textOf = (n) => `\ufeffé😀 ${n} `.repeat(n % 200 === 0 ? 30_000 : 1 + (n % 20));
const keyOf = (n) => [n, `é😀${n}`, BigInt(n) ** 9n, new Date(n)];
const objectOf = (n) => ({
  [`shape${n % 7}`]: n / 3,
  date: new Date(n),
  map: new Map([[n, new Set([-0, BigInt(n)])]]),
  floats: Float64Array.of(n, Infinity),
  text: `é😀${n}`,
  latin1: 'crème brûlée '.repeat(n % 9),
});

const collectionsOf = (source) => ({
  tree: source.tree('tree'),
  compressed: source.tree('compressed', { value: codecs.string, compress: true }),
  table: source.table('table'),
  hashMap: source.hashMap('hashMap'),
  treeSet: source.treeSet('treeSet'),
  hashSet: source.hashSet('hashSet'),
  deque: source.deque('deque'),
});

function extend(tx) {
  const { tree, compressed, table, hashMap, treeSet, hashSet, deque } = collectionsOf(tx);
  for (const n of numbersOf(turn)) {
    tree.set(keyOf(n), objectOf(n));
    compressed.set(n, textOf(n));
    table.add(n % 3, n);
    hashMap.set(keyOf(n), objectOf(n));
    treeSet.add(n);
    hashSet.add(`é${n}`);
    deque.push(n);
  }
}

function verify(source, turns) {
  const numbers = numbersBefore(turns);
  const all = collectionsOf(source);
  for (const collection of Object.values(all)) assert.equal(collection.size, numbers.length);
  assert.deepEqual([...all.tree.keys()], numbers.map(keyOf));
  assert.deepEqual([...all.treeSet], numbers);
  assert.deepEqual([...all.deque], numbers);
  for (const n of numbers) {
    assert.deepEqual(all.tree.get(keyOf(n)), objectOf(n));
    assert.deepEqual(all.hashMap.get(keyOf(n)), objectOf(n));
    assert.equal(all.compressed.get(n), textOf(n));
    assert.ok(all.table.has(n % 3, n) && all.hashSet.has(`é${n}`));
  }
}

// On Node 22.7.0, this spoils every later `Buffer.from` of such text.
for (let call = 0; call < 200_000; call++) Buffer.from('é');

for (const [name, options] of Object.entries(FILES)) {
  const file = path.join(folder, `${name}.db`);
  const db = open(file, { ...options, create: turn === 0 });
  if (turn > 0) verify(db, turn);
  assert.throws(() => open(file, options), { code: 'LOCKED' });
  await db.writeAsync(extend);
  db.tag(`turn ${turn}`);
  db.close();

  const reader = open(file, { ...options, readOnly: true });
  const first = reader.snapshot('turn 0');
  verify(first, 1);
  first.close();
  verify(reader, turn + 1);
  assert.deepEqual(reader.check().problems, []);
  reader.close();
}

const level = new TreeringLevel(path.join(folder, 'level'));
await level.put(`turn ${turn}`, textOf(turn), { sync: true });
const texts = Array.from({ length: turn + 1 }, (_, at) => textOf(at));
assert.deepEqual(await level.values().all(), texts);
await level.close();

const { bun, deno, node } = process.versions;
const runtime = bun ? `Bun ${bun}` : deno ? `Deno ${deno}` : `Node ${node}`;
console.log(
  `${runtime} for ${process.platform} ${turn === 0 ? 'wrote' : 'read and extended'} the files.`,
);
