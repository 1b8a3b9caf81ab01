// One seeded program, for any build. It writes each question with its answer to answers.json.
//
// It asks only what a release promised: no messages, times, sizes in bytes or places in the file.
// Where a release's answer was wrong and has been corrected, the question is left out.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import { inspect } from 'node:util';
import { require as requireSource } from 'tsx/cjs/api';

const [build, seed] = process.argv.slice(2);
const load = createRequire(path.join(build, 'package.json'));
const { codecs, compareKeys, open, TreeringError } = load('treering');
const { Random } = requireSource('../../packages/testkit/src/random.ts', import.meta.url);
const random = new Random(Number(seed));

const UNPROMISED =
  /^(message|time|offset|page|pages|root|headers|cache|fill|depth|bytes)$|(?<!page)Bytes$|Ms$/;
const WHOLE = { depth: null, maxArrayLength: null, maxStringLength: null, breakLength: Infinity };
const answers = [];
let asked = 0;

const show = (value) => inspect(value?.next && value[Symbol.iterator] ? [...value] : value, WHOLE);
const failure = (error) =>
  `${error instanceof TreeringError ? 'refused' : error.name}: ${error.code}`;
const times = (count, make) => Array.from({ length: count }, (_, at) => make(at));

/** A report may gain fields, so each is an answer of its own. */
function fieldsOf(value, at = '') {
  if (typeof value !== 'object' || value === null) return [[at, show(value)]];
  const fields = Object.entries(value).filter(([name]) => !UNPROMISED.test(name));
  if (Array.isArray(value)) fields.push(['length', value.length]);
  return [[at, 'object'], ...fields.flatMap(([name, field]) => fieldsOf(field, `${at}.${name}`))];
}

function record(question, fields) {
  asked++;
  for (const [at, answer] of fields) answers.push([`${asked}. ${question} ${at}`, answer]);
}

async function report(work, question = String(work), describe = fieldsOf) {
  try {
    record(question, describe(await work()));
  } catch (error) {
    record(question, [['', failure(error)]]);
  }
}

const ask = (work, question) => report(work, question, (value) => [['', show(value)]]);

/** Makes one of `calls`, which give the makers of each method's arguments, and returns its result. */
function callOne(target, name, calls) {
  const method = random.pick(Object.keys(calls));
  const args = calls[method].map((make) => make());
  let result, answer;
  try {
    result = target[method](...args);
    answer = result instanceof target.constructor ? `size ${result.size}` : show(result);
  } catch (error) {
    answer = failure(error);
  }
  record(`${name}.${method}(${args.map(show).join(', ').slice(0, 200)})`, [['', answer]]);
  return result;
}

const oneOf =
  (...makers) =>
  () =>
    random.pick(makers)();
const small = () => random.between(-5, 30);
const text = () => times(random.below(3), () => random.pick(['a', 'b', '\0', 'é', '😀'])).join('');
const date = () => new Date(small() * 1e11);
const bytes = () => Uint8Array.from(times(random.below(3), () => random.pick([0, 1, 255])));
const pair = () => [random.below(3), text()];
const big = () => BigInt(small()) ** 15n;
const key = oneOf(
  small,
  small,
  text,
  text,
  pair,
  date,
  bytes,
  big,
  () => small() / 4,
  () => small() > 9,
);
const odd = () => random.pick([null, NaN, -0, '\ud800', /a/gi, Float32Array.of(1), Buffer.of(1)]);
const value = oneOf(
  key,
  odd,
  () => ({ [`field${random.below(5)}`]: key(), list: [odd(), undefined] }),
  () => new Map([[key(), new Set([odd()])]]),
  () => text().repeat(random.below(1500)),
);

function range() {
  const bound = random.pick([small, text, key]);
  const bounds = random.chance(0.2)
    ? [{ prefix: random.pick([text(), [1]]) }]
    : [{ [random.pick(['gt', 'gte'])]: bound() }, { [random.pick(['lt', 'lte'])]: bound() }];
  return Object.assign({}, ...bounds.filter(() => random.chance(0.7)));
}
const page = () => ({
  reverse: random.chance(0.5),
  offset: random.below(3),
  limit: random.below(9),
});
const scan = () => ({ ...range(), ...page() });
const narrow = () => ({ prefix: `a${text()}` });
const several = (make) => () => times(random.below(12), make);
const each = (methods, ...makers) =>
  Object.fromEntries(methods.split(' ').map((name) => [name, makers]));

const SORTED = {
  ...each('has rank floor ceiling lower higher delete', key),
  ...each('entries keys values', scan),
  ...each('first last'),
  ...{ count: [range], at: [small], deleteRange: [narrow] },
};
const MAP = {
  ...each('get has delete remove', key),
  ...each('set put putIfAbsent', key, value),
  ...{ replace: [small, small, value], load: [several(() => [key(), oneOf(small, value)()])] },
};
const SET = { ...each('add has delete', key), load: [several(key)] };
const CALLS = {
  tree: { ...SORTED, ...MAP },
  hashMap: MAP,
  treeSet: { ...SORTED, ...SET },
  hashSet: SET,
  table: {
    ...SORTED,
    ...each('get countOf', key),
    ...each('add floorOf ceilingOf', small, key),
    ...each('addAll deleteAll', small, several(key)),
    ...{ valuesOf: [small, scan], distinctKeys: [scan], load: [several(() => [key(), key()])] },
  },
  deque: {
    ...each('pushBack pushFront push unshift', value),
    ...each('popBack popFront shift peekFront peekBack'),
    ...{ at: [small], entries: [page], values: [page] },
  },
};
const KINDS = Object.keys(CALLS);
const CURSOR = { seek: [key], ...each('next prev beforeFirst afterLast') };
const OPTIONS = { hashMap: { hashSeed: 1 }, hashSet: { hashSeed: 2 }, deque: { capacity: 25 } };
const collectionIn = (source, kind) => source[kind](kind, OPTIONS[kind]);

function callSome(source, count) {
  for (const kind of times(count, () => random.pick(KINDS))) {
    callOne(collectionIn(source, kind), kind, CALLS[kind]);
  }
}

async function useCollections(db) {
  for (const kind of KINDS) collectionIn(db, kind);
  for (let round = 0; round < 30; round++) {
    const before = db.snapshot();
    callSome(db, 30);
    db.write((tx) => callSome(tx, 50));
    await ask(() => db.write((tx) => (callSome(tx, 5), tx.rename('missing', 'other'))));
    await db.writeAsync(async (tx) => {
      await ask(() => tx.savepoint(() => (callSome(tx, 5), tx.table('tree'))));
      tx.savepoint(() => callSome(tx, 5));
    });
    const manual = db.begin();
    callSome(manual, 5);
    manual[random.pick(['commit', 'rollback'])]();
    await ask(() => manual.tree('tree').size);
    callSome(before, 10);

    const [kind, after] = [KINDS[round % KINDS.length], db.snapshot()];
    await ask(() => collectionIn(db, kind).diff(before, after), `${kind}.diff`);
    await ask(() => [...collectionIn(after, kind)], `all of ${kind}`);
    const cursor = collectionIn(after, random.pick(['tree', 'table', 'treeSet'])).cursor();
    times(10, () => callOne(cursor, 'cursor', CURSOR));
    for (const held of [cursor, before, after]) held.close();

    const tag = random.pick(['one', 'two']);
    await ask(() => db[random.pick(['tag', 'tag', 'untag', 'restore'])](tag), `history of ${tag}`);
    await report(() => [db.revision, db.revisions(), db.collections()]);
  }
}

async function useDatabase(db) {
  const files = db.tree('files', { value: codecs.bytes, compress: true });
  await ask(() => files.setStream('a', [random.bytes(300_000), Uint8Array.of(1)]));
  await ask(async () =>
    Buffer.from(await new Response(files.getStream('a')).arrayBuffer()).subarray(-9),
  );
  const queue = db.deque('queue', { capacity: 1 });
  await ask(() => Promise.all([queue.take(), queue.offer(1), queue.offer(2)]));
  const seen = new Promise((resolve) => {
    const watcher = db.watch(
      ({ from, to }) => (resolve([...files.diff(from, to)]), watcher.close()),
    );
  });
  files.set('b', Uint8Array.of(2));
  await ask(() => seen);
  await report(() => db.backup('copy.db'));
  await report(() => db.compact());
  await report(() => [db.check(), db.stats(), db.recovery, db.readOnly, db.closed]);
  await report(() => load('treering/store').inspectFile('copy.db'));
  await ask(() => [...open(db.toBytes()).tree('tree')]);

  fs.writeFileSync('text.db', 'no database '.repeat(1000));
  open('secret.db', { key: new Uint8Array(32) }).close();
  const reader = open('copy.db', { readOnly: true });
  for (const mistake of [
    ...[undefined, null, NaN, {}, 'k'.repeat(100_000)].map(
      (bad) => () => db.tree('tree').set(bad, 1).size,
    ),
    ...[() => 1, Symbol(), new WeakMap()].map((bad) => () => db.tree('tree').set(1, bad).size),
    () => db.tree('tree').entries({ limit: 'many' }),
    () => db.tree('files', { value: codecs.json }),
    () => db.hashSet('tree'),
    () => db.rename('tree', 'table'),
    () => db.snapshot(1e6),
    () => db.write(async () => {}),
    () => queue.take({ signal: AbortSignal.abort() }),
    () => reader.tree('tree').clear(),
    () => reader.tree('missing'),
    () => open('app.db'),
    () => open('text.db'),
    () => open('missing.db', { create: false }),
    () => open('secret.db', { key: new Uint8Array(32).fill(1) }),
    () => open('new.db', { pageBytes: 1000 }),
    () => (reader.close(), reader.tree('tree').size),
  ]) {
    await ask(mistake);
  }
  await ask(() => [db.rename('queue', 'line'), db.drop('line'), db.drop('line')]);
}

async function useCore() {
  const { BTree } = load('treering/core');
  const calls = { ...SORTED, get: [key], set: [key, value] };
  let tree = BTree.from(
    times(300, () => [key(), small()]),
    { nodeBytes: 512 },
  );
  const first = tree;
  for (let count = 0; count < 400; count++) {
    const result = callOne(tree, 'BTree', calls);
    if (result instanceof BTree) tree = result;
  }
  await ask(() => first.diff(tree.edit((batch) => batch.set(1, 2).delete('a'))));
  await ask(() => [first.size, tree.size, tree.revision]);
  await ask(() => times(100, key).sort(compareKeys));
  await ask(() => times(20, (at) => load('treering/htree').murmurHash3(random.bytes(at), at)));
  for (const id of 'key value string bytes json boolean int32 uint32 int64 float64'.split(' ')) {
    for (const item of times(30, key))
      await ask(() => [...codecs[id].encode(item)], `${id} ${show(item)}`);
  }
}

async function useLevel() {
  const level = new (load('treering/level').TreeringLevel)('level', { valueEncoding: 'json' });
  const word = () => `k${text()}`;
  const operation = () => ({
    type: random.pick(['put', 'put', 'del']),
    key: word(),
    value: small(),
  });
  const bounds = () => ({ gte: word(), reverse: random.chance(0.5), limit: random.below(9) });
  const calls = [
    (db) => db.put(word(), { n: small() }, { sync: random.chance(0.1) }),
    (db) => db.batch(times(5, operation)),
    (db) => db.batch().put(word(), 1).del(word()).write(),
    (db) => db.del(word()),
    (db) => db.clear({ gte: word(), limit: 2 }),
    (db) => db.get(word()),
    (db) => db.getSync(word()),
    (db) => db.getMany(times(3, word)),
    (db) => db.hasMany(times(3, word)),
    (db) => db[random.pick(['iterator', 'keys', 'values'])](bounds()).all(),
    (db) => db.put(word(), undefined),
  ];
  await level.open();
  const [part, snapshot] = [level.sublevel('part', { valueEncoding: 'json' }), level.snapshot()];
  await part.open();
  for (const call of times(300, () => random.pick(calls))) {
    await ask(() => call(random.pick([level, part])), `level ${call}`);
  }
  await ask(() => Promise.all([level.keys({ snapshot }).all(), level.iterator().all()]));
  await level.close();
  await ask(() => level.get('k'));
}

const COMMANDS = `
  import cli.db users users.jsonl --key id
  import cli.db users broken.jsonl --key id
  tag cli.db first
  set cli.db users ada {"born":1815}
  set cli.db scores 7 8 --kind table --key-codec int32 --value-codec int32
  delete cli.db users user3
  delete cli.db users nobody
  get cli.db users ada
  get cli.db users ada --at first
  get cli.db missing ada
  count cli.db users --prefix user1
  scan cli.db users --gte user2 --reverse --offset 1 --limit 5
  scan cli.db users --limit many
  diff cli.db first --exit-code
  history cli.db users ada
  backup cli.db cli-copy.db --latest
  backup cli.db cli-copy.db
  compact cli.db
  salvage cli.db rescued.db
  info rescued.db --stats
  export app.db app.jsonl
  import imported.db app.jsonl
  scan imported.db tree
  ls app.db
  check app.db
  check text.db
  ls secret.db`;

function useCommand() {
  const users = times(
    30,
    (at) => `${JSON.stringify({ id: `user${at}`, n: small(), s: text() })}\n`,
  );
  fs.writeFileSync('users.jsonl', users.join(''));
  fs.writeFileSync('broken.jsonl', `${users[0]}{"id":\n`);
  const program = path.join(build, load('treering/package.json').bin.treering);
  const parse = (output) =>
    output
      .split('\n')
      .filter((line) => /^[{["\d]/.test(line))
      .map((line) => JSON.parse(line));
  for (const line of COMMANDS.trim().split(/\n\s*/)) {
    const args = [program, ...line.split(' '), '--json'];
    const { status, stdout, stderr } = spawnSync(process.execPath, args, { encoding: 'utf8' });
    record(`treering ${line}`, fieldsOf({ status, stdout: parse(stdout), stderr: parse(stderr) }));
  }
}

const db = open('app.db', { pageBytes: 1024, keepRevisions: 2, durability: 'relaxed' });
await useCollections(db);
await useDatabase(db);
db.close();
await useCore();
await useLevel();
useCommand();
fs.writeFileSync('answers.json', JSON.stringify(answers));
