import { codecs, type Collections, open } from '..';
import { backwards, expectSound, failure, openSmall, upTo } from './collections.fixture';

const KINDS = ['tree', 'table', 'hashMap', 'treeSet', 'hashSet', 'deque'] as const;

describe.each(KINDS)('a %s', (kind) => {
  const get = (from: Collections, name: string, options?: object) => from[kind](name, options);

  /** With values too large for a leaf, where the kind can have them. */
  function fill(from: Collections, name: string) {
    for (const key of upTo(40)) {
      const large = 'x'.repeat(key * 50);
      if (kind === 'tree' || kind === 'hashMap') from[kind](name).set(key, large);
      else if (kind === 'table') from.table(name).add(key, large);
      else if (kind === 'deque') from.deque(name).push(large);
      else from[kind](name).add([key, large]);
    }
  }

  test('cannot be opened as another kind, or with an unknown option', () => {
    const db = open();
    get(db, 'c');
    for (const other of KINDS.filter((name) => name !== kind)) {
      expect(() => db[other]('c')).toThrow(failure('MISMATCH', RegExp(`open it with ${kind}`)));
    }
    for (const options of [{ compres: true }, null, 'x']) {
      expect(() => get(db, 'new', options as object)).toThrow(failure('INVALID', /options/));
    }
    expect(db.collections()).toMatchObject([{ name: 'c', kind }]);
  });

  test('is not created on a snapshot or in a read-only database', () => {
    const db = open();
    using snapshot = db.snapshot();
    for (const from of [snapshot as never, open(db.toBytes())]) {
      expect(() => get(from, 'c')).toThrow(failure('NOT_FOUND', /"c"/));
    }
  });

  test('is gone after a rolled-back create, and whole after a rolled-back drop', () => {
    const db = openSmall();
    db.write((tx) => fill(tx, 'kept'));
    const kept = get(db, 'kept');
    const contents = [...kept];
    const tx = db.begin();
    fill(tx, 'new');
    const undone = () => {
      tx.drop('kept');
      expect(() => kept.in(tx)).toThrow(failure('NOT_FOUND'));
      throw new Error('undo');
    };
    expect(() => tx.savepoint(undone)).toThrow('undo');
    expect([...kept.in(tx)]).toEqual(contents);
    const created = get(tx, 'new');
    tx.drop('kept');
    tx.rollback();
    expect(() => created.size).toThrow(failure('CLOSED'));
    expect(db.collections()).toMatchObject([{ name: 'kept' }]);
    expect([...kept]).toEqual(contents);
    expectSound(db);
  });

  test('moves with a rename, while its handles stay with the name', () => {
    const db = openSmall();
    db.write((tx) => fill(tx, 'a'));
    const handle = get(db, 'a');
    db.rename('a', 'b');
    expect(get(db, 'b').size).toBe(40);
    expect(() => handle.size).toThrow(failure('NOT_FOUND'));
    get(db, 'a');
    expect(handle.size).toBe(0);
    db.drop('a');
    db[kind === 'tree' ? 'table' : 'tree']('a');
    expect(() => handle.size).toThrow(failure('MISMATCH'));
    expectSound(db);
  });

  test('gives back all its pages when it is dropped', () => {
    const db = openSmall();
    db.write((tx) => fill(tx, 'c'));
    expect(db.stats().pages.live).toBeGreaterThan(80);
    expect([db.drop('c'), db.drop('c')]).toEqual([true, false]);
    expect(db.stats().pages.live).toBeLessThan(5);
    expectSound(db);
  });
});

test('built-in codecs and compression are found again, and others must be passed', () => {
  const db = open();
  db.tree('m', { key: codecs.uint32, value: codecs.json, compress: true }).set(1, [2]);
  db.table('t', { value: backwards });
  expect(db.tree('m').get(1)).toEqual([2]);
  const mistakes: [() => unknown, RegExp][] = [
    [() => db.tree('m', { key: codecs.int32 }), /key codec "uint32", not "int32"/],
    [() => db.tree('m', { compress: false }), /compress: true/],
    [() => db.table('t'), /"backwards"; pass it as \{ value \}/],
    [() => db.table('t', { value: { ...backwards, compare: undefined } }), /with a compare/],
  ];
  for (const [mistake, message] of mistakes) expect(mistake).toThrow(failure('MISMATCH', message));
});

test('a name is text of 1 to 255 bytes, and a rename overwrites nothing', () => {
  const db = open();
  const names = ['\0', '__proto__', 'a', `${'é'.repeat(127)}x`];
  for (const name of names) db.tree(name);
  for (const name of ['', 5, undefined, '\ud800']) {
    expect(() => db.tree(name as string)).toThrow(failure('INVALID'));
  }
  expect(() => db.tree('é'.repeat(128))).toThrow(failure('TOO_LARGE', /256 bytes/));
  expect(() => db.rename('a', '\0')).toThrow(failure('INVALID', /exists already/));
  expect(() => db.rename('b', 'c')).toThrow(failure('NOT_FOUND'));
  expect(db.collections().map(({ name }) => name)).toEqual(names);
});
