import fs from 'node:fs';
import { codecs } from '@treering/core';
import { open, salvage, scopeOf } from '@treering/db';
import { Random, tempPath, testSeed } from '@treering/testkit';

const PAGE = 512;
const KEY = new Uint8Array(32).fill(3);
const DOWN = { ...codecs.int32, id: 'down', compare: (a, b) => b - a };
const upTo = (count) => [...Array(count).keys()];

const openAll = (db) => ({
  tree: () => db.tree('tree', { compress: true }),
  down: () => db.tree('down', { key: DOWN }),
  table: () => db.table('table'),
  hashMap: () => db.hashMap('hashMap'),
  hashSet: () => db.hashSet('hashSet'),
  treeSet: () => db.treeSet('treeSet'),
  deque: () => db.deque('deque'),
});

function fillAll(db) {
  db.write((tx) => {
    const all = openAll(tx);
    for (const n of upTo(120)) {
      all.tree().set(n, { n, text: n % 40 === 5 ? upTo(500).join() : 'short' });
      all.down().set(n, `value ${n}`);
      all.table().add(n % 5, `value ${n}`);
      all.hashMap().set(n, { n });
      all.hashSet().add(n);
      all.treeSet().add(n);
      all.deque().pushFront(n);
    }
  });
}

const setAll = (db, value, keys = upTo(600)) =>
  db.write((tx) => keys.forEach((n) => tx.tree('c').set(n, `${value} ${n}.`)));

/** The bytes of a closed file, or with `unclean` of one whose writer died, and its landmarks. */
function build(fill, { unclean = false, ...options } = {}) {
  const path = tempPath();
  const db = open(path, { pageBytes: PAGE, ...options });
  fill(db);
  const { store: manager } = scopeOf(db);
  const catalog = manager.latest().catalog.address.offset;
  const root = manager.latestCatalog().find('c')?.header.root.address.offset;
  const freeList = manager.latest().freeListLast.offset;
  if (!unclean) db.close();
  const bytes = fs.readFileSync(path);
  db.close();
  return { bytes, catalog, root, freeList };
}

const destroy = (bytes, offset) =>
  bytes.fill(0xee, offset - (offset % PAGE), offset - (offset % PAGE) + PAGE);

async function rescue(bytes, options = {}) {
  const path = tempPath();
  fs.writeFileSync(path, bytes);
  let copy;
  const report = await salvage(path, (settings, fill) => fill((copy = open(settings))), options);
  expect(fs.readFileSync(path).equals(bytes)).toBe(true);
  return { report, copy };
}

function contentsOf(db) {
  const all = openAll(db);
  return Object.fromEntries(
    db
      .collections()
      .filter(({ name }) => name in all)
      .map(({ name }) => [name, [...all[name]()].map((e) => JSON.stringify(e))]),
  );
}

/** Nothing in the copy is invented, and every entry that it lacks is reported. */
function expectAccounted({ report, copy }, original) {
  const contents = contentsOf(copy);
  for (const { name, entries, losses } of report.collections) {
    const kept = new Set(contents[name]);
    expect(original[name].filter((entry) => kept.has(entry))).toEqual(contents[name]);
    expect(entries + losses.reduce((sum, loss) => sum + loss.entries, 0)).toBe(120);
  }
  const lostCollections = report.lostCollections.reduce((sum, loss) => sum + loss.entries, 0);
  expect(report.collections.length + lostCollections).toBe(7);
  if (report.complete) expect(contents).toEqual(original);
  expect(copy.check().problems).toEqual([]);
}

describe.each([
  ['plain', {}],
  ['encrypted', { key: KEY }],
])('a file that is %s', (_, secret) => {
  let bytes, original;
  beforeAll(() => {
    ({ bytes } = build(fillAll, secret));
    original = contentsOf(open(bytes, secret));
  });

  test('without damage is copied whole, under the same secret', async () => {
    const { report, copy } = await rescue(bytes, secret);
    expect(report).toMatchObject({ complete: true, warnings: [] });
    expect(contentsOf(open(copy.toBytes(), secret))).toEqual(original);
  });

  test('is accounted for, whichever page is damaged', async () => {
    const random = new Random(testSeed);
    let incomplete = 0;
    const stride = (secret.key ? 4 : 1) * PAGE;
    for (let offset = 8192; offset < bytes.length; offset += stride) {
      const damaged = Buffer.from(bytes);
      if (random.below(2)) destroy(damaged, offset);
      else damaged[offset + random.below(100)] ^= 1 << random.below(8);
      const result = await rescue(damaged, secret);
      expectAccounted(result, original);
      if (!result.report.complete) incomplete++;
    }
    expect(incomplete).toBeGreaterThan(10);
  });
});

test('a lost large value is named by its key', async () => {
  const { bytes } = build((db) =>
    db.tree('c').set('a', 1).set('b', 'large'.repeat(900)).set('c', 3),
  );
  const { report, copy } = await rescue(destroy(bytes, bytes.indexOf('largelarge') + 2000));
  expect(report.collections[0].losses).toMatchObject([{ entries: 1, key: 'b' }]);
  expect([...copy.tree('c').keys()]).toEqual(['a', 'c']);
});

test('a file that was cut short gives what lies before the cut', async () => {
  const { bytes, catalog } = build((db) => {
    db.tree('junk').set(1, 'j'.repeat(20_000));
    setAll(db, 'old');
    db.drop('junk');
    for (const round of upTo(3)) setAll(db, `new${round}`, [0]);
  });
  const cut = bytes.indexOf('old 500.');
  expect(catalog).toBeLessThan(cut);
  const { report, copy } = await rescue(bytes.subarray(0, cut));
  expect(report.warnings).toEqual([expect.stringContaining('cut short')]);
  expect(copy.tree('c').get(0)).toBe('new2 0.');
  expect(
    copy.tree('c').size + report.collections[0].losses.reduce((sum, loss) => sum + loss.entries, 0),
  ).toBe(600);
});

describe('earlier revisions', () => {
  const twice = (db) => {
    setAll(db, 'old');
    setAll(db, 'new', [300]);
  };

  test.each([
    ['a kept revision', { keepRevisions: 1 }],
    ['the other header', { unclean: true }],
  ])('%s fills in for a leaf or the catalog, and is named', async (_, options) => {
    const { bytes, catalog } = build(twice, options);
    for (const offset of [bytes.indexOf('new 300.'), catalog]) {
      const damaged = destroy(Buffer.from(bytes), offset);
      const { report, copy } = await rescue(damaged);
      expect([...copy.tree('c').values()]).toEqual(upTo(600).map((n) => `old ${n}.`));
      expect(report).toMatchObject({ revision: 2, complete: false });
      const [loss] = [...report.lostCollections, ...report.collections[0].losses];
      expect(loss.older).toEqual([{ revision: 1, entries: loss.entries }]);
      expect(report.collections[0].olderRevision).toBe(offset === catalog ? 1 : undefined);
      expect(report.warnings.length).toBe(options.unclean ? 1 : 0);
      expect((await rescue(damaged, { useOlder: false })).copy.tree('c').has(300)).toBe(false);
    }
  });

  test('each part comes from the newest revision that can read it', async () => {
    const { bytes, root, freeList } = build(
      (db) => (twice(db), setAll(db, 'newest', [0]), setAll(db, 'last', [1])),
      { keepRevisions: 3 },
    );
    const { report, copy } = await rescue(
      [root, freeList, bytes.indexOf('new 300.')].reduce(destroy, bytes),
    );
    expect([0, 1, 300].map((n) => copy.tree('c').get(n))).toEqual([
      'newest 0.',
      'old 1.',
      'old 300.',
    ]);
    expect(report.collections[0].losses[0].older.map(({ revision }) => revision)).toEqual([3, 1]);
  });

  test('a collection of the same name with other shapes is not used', async () => {
    const fill = (db) => {
      db.tree('c').set(1, { before: 1 });
      db.drop('c');
      db.tree('c').set(1, { after: 1 });
    };
    const { bytes, root } = build(fill, { keepRevisions: 9 });
    expect((await rescue(destroy(bytes, root))).copy.tree('c').size).toBe(0);
  });
});

describe('the remains of a branch', () => {
  test('lead to its children, wherever a bit has flipped', async () => {
    const { bytes, root, freeList } = build((db) => setAll(db, 'v', upTo(150)));
    // Otherwise the search of the file would find the children first.
    destroy(bytes, freeList);
    for (let at = 0; at < 160; at += 5) {
      const damaged = Buffer.from(bytes);
      damaged[root + at] ^= 4;
      const { report, copy } = await rescue(damaged);
      const [{ relinked, losses }] = report.collections;
      expect(relinked).toBeGreaterThan(110);
      expect(relinked + (losses[0]?.entries ?? 0)).toBe(150);
      expect([...copy.tree('c')].every(([n, value]) => value === `v ${n}.`)).toBe(true);
      expect(report.complete).toBe(false);
    }
  });

  test('are not believed if they are an older state of it', async () => {
    let stale;
    const fill = (db) => {
      setAll(db, 'old', upTo(150));
      stale = scopeOf(db).store.latestCatalog().find('c').header.root.address.offset;
      setAll(db, 'new', upTo(150));
    };
    const { bytes, root, freeList } = build(fill, { keepRevisions: 1 });
    destroy(bytes, freeList);
    bytes.copy(bytes, root, stale, stale + PAGE);
    expect((await rescue(bytes, { useOlder: false })).copy.tree('c').size).toBe(0);
  });
});

test('one header is enough, and none is not', async () => {
  const { bytes } = build((db) => setAll(db, 'v'));
  const { report, copy } = await rescue(destroy(bytes, 0));
  expect([report.complete, report.warnings.length, copy.tree('c').size]).toEqual([false, 1, 600]);
  bytes[4096 + 20] ^= 1;
  await expect(rescue(bytes)).rejects.toMatchObject({ code: 'CORRUPT' });
});
