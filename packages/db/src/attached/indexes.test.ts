import { SimulatedDisk, tempPath, testSeed } from '@treering/testkit';
import { attachedName } from '@treering/kinds';
import { spanOf } from '@treering/core';
import { fill, SharedFile } from '../history/history.fixture';
import { openOn } from '../open';
import { codecs, open } from '../public';
import { scopeOf } from '../session/scope';

const code = (code, text = '') =>
  expect.objectContaining({ code, message: expect.stringContaining(text) });
const lower = { key: (user) => user.name.toLowerCase(), version: 1 };
const indexes = { email: { on: 'email', unique: true }, tags: { on: 'tags', multi: true } };
const user = (n) => ({ name: `User ${n}`, email: `${n}@x`, tags: [n % 3, 'all'] });
const isFlagged = (db) => (db.toBytes()[11] & 4) !== 0;

function filled(db, count = 20, options = { indexes }) {
  const users = db.tree('users', options);
  users.load(Array.from({ length: count }, (_, n) => [n, user(n)]));
  return users;
}

describe('declaring', () => {
  it('creates a collection with its indexes in one commit, and repeats in none', () => {
    const db = open();
    for (const _ of [1, 2]) db.tree('users', { indexes, ttlMs: 5 });
    expect([db.revision, db.collections().map(({ name }) => name)]).toEqual([1, ['users']]);
  });

  it.each([
    [[]],
    [{ a: {} }],
    [{ a: { on: 'a', key: String } }],
    [{ a: { on: [] } }],
    [{ a: { on: 'a..b' } }],
    [{ a: { key: 'a' } }],
    [{ a: { on: 'a', uniq: true } }],
    [{ '': { on: 'a' } }],
    [{ a: { on: ['a', 'b'], multi: true } }],
    [{ a: { on: 'a', version: -1 } }],
  ])('refuses %j, and creates nothing', (bad) => {
    const db = open();
    expect(() => db.tree('users', { indexes: bad })).toThrow(code('INVALID'));
    expect(() => db.table('users', { indexes })).toThrow(code('INVALID'));
    expect(db.revision).toBe(0);
  });

  it('builds anew for a higher version, and refuses a lower one', () => {
    const db = open();
    const users = filled(db, 3, { indexes: { name: lower } });
    db.tree('users', { indexes: { name: { key: ({ name }) => name.toUpperCase(), version: 2 } } });
    users.set(3, user(3));
    expect([...users.index('name').indexKeys({ gte: 'USER 2' })]).toEqual(['USER 2', 'USER 3']);
    expect(() => db.tree('users', { indexes: { name: lower } })).toThrow(
      code('MISMATCH', 'version 2'),
    );
  });

  it('notices a function that has changed under one version', () => {
    const db = open();
    filled(db, 3, { indexes: { name: lower } });
    const users = db.tree('users', { indexes: { name: { key: ({ name }) => name, version: 1 } } });
    expect(() => users.delete(1)).toThrow(code('MISMATCH', 'raise its version'));
    expect(db.check().problems).toMatchObject([{ kind: 'structure', collection: 'users' }]);
  });

  it('lets a read-only handle repeat what is stored, and nothing else', () => {
    const db = open();
    filled(db);
    const reader = open(db.toBytes());
    expect(reader.tree('users', { indexes }).index('email').get('4@x')).toEqual(user(4));
    for (const other of [{ indexes: { email: { on: 'email' } } }, { ttlMs: 1 }]) {
      expect(() => reader.tree('users', other)).toThrow(code('MISMATCH'));
    }
  });

  it('is seen by a handle that was opened earlier, on another connection', () => {
    const path = tempPath();
    const [a, b] = [1, 2].map(() => open(path, { writers: 'many' }));
    const early = a.tree('users').set(1, user(1));
    b.tree('users', { indexes });
    expect(() => early.set(2, user(1))).toThrow(code('CONSTRAINT'));
    [a, b].forEach((db) => db.close());
  });
});

describe('writing', () => {
  it.each([
    [
      'CONSTRAINT',
      { email: '1@x', tags: ['new'] },
      '"email" of "users" is unique, and two entries would have the key "1@x"',
    ],
    ['INVALID', { email: 'new', tags: [{}] }, 'the index "tags"'],
    ['INVALID', { email: NaN }, 'the index "email"'],
    ['TOO_LARGE', { email: 'e'.repeat(17_000) }, 'the index "email"'],
  ])('refuses with %s, changes nothing and goes on', (name, bad, text) => {
    const db = open();
    const users = filled(db);
    db.write((tx) => {
      expect(() => users.in(tx).set(2, bad)).toThrow(code(name, text));
      expect(() =>
        users.in(tx).load([
          [50, user(50)],
          [51, bad],
        ]),
      ).toThrow(code(name, text));
      users.in(tx).delete(3);
    });
    expect([users.get(2), users.index('tags').size, db.check().ok]).toEqual([user(2), 38, true]);
  });

  it('lets a load swap unique keys', () => {
    const users = filled(open());
    users.load([
      [1, user(2)],
      [2, user(1)],
    ]);
    expect([...users.index('email').keys({ gte: '1@x', lte: '1@x' })]).toEqual([2]);
  });

  it('indexes what is stored, not what was passed', () => {
    const users = open().tree('users', { indexes: { ...indexes, made: { on: 'constructor' } } });
    let reads = 0;
    users.set(1, {
      get email() {
        return `${reads++}`;
      },
    });
    expect([...users.index('email').indexKeys()]).toEqual([users.get(1).email]);
    expect(users.index('made').size).toBe(0);
  });

  it.each([
    ['set', (map, declare) => (declare(), map.set(1, { tags: ['b', 'a'] }))],
    ['load', (map, declare) => (declare(), map.load([[1, { tags: ['b', 'a'] }]]))],
    ['build', (map, declare) => (map.set(1, { tags: ['b', 'a'] }), declare())],
  ])('hides from other indexes what a key function does to its value, in a %s', (_, write) => {
    const db = open();
    const map = db.tree('posts');
    const indexes = {
      a: { key: ({ tags }) => tags.sort()[0] },
      b: { on: 'tags' },
      c: { key: ({ tags }) => tags.pop() },
      d: { key: ({ tags }) => tags.pop() },
    };
    write(map, () => db.tree('posts', { indexes }));
    const keys = () => Object.keys(indexes).flatMap((name) => [...map.index(name).indexKeys()]);
    expect([keys(), db.check().problems]).toEqual([['a', ['b', 'a'], 'a', 'a'], []]);
    map.dropIndex('a');
    delete indexes.a;
    expect([map.delete(1), keys()]).toEqual([true, []]);
  });

  it('follows a key that a custom order takes for the same', () => {
    const db = open();
    const compare = (a, b) => a.toLowerCase().localeCompare(b.toLowerCase());
    const key = { ...codecs.string, id: 'caseless', compare };
    const users = db
      .tree('users', { key, indexes, ttlMs: 1e9 })
      .set('Ada', user(1))
      .set('ADA', user(2));
    expect([[...users.index('email')], !!users.expiresAt('ada')]).toEqual([
      [['Ada', user(2)]],
      true,
    ]);
    expect([users.delete('ada'), users.index('tags').size, db.check().ok]).toEqual([true, 0, true]);
  });

  it('keeps indexes up in queued writes that await, and undoes one that fails', async () => {
    const db = open(tempPath(), { password: 'p' });
    const users = db.tree('users', { indexes, ttlMs: 1e9 });
    const outcomes = await Promise.allSettled(
      [0, 1, 1, 2].map((n, id) =>
        db.writeAsync(async (tx) => {
          users.in(tx).set(id + 10, user(id + 10));
          await new Promise((resolve) => setTimeout(resolve, 20));
          users.in(tx).set(id, user(n));
        }),
      ),
    );
    expect(outcomes.map(({ reason }) => reason?.code)).toEqual([
      undefined,
      undefined,
      'CONSTRAINT',
      undefined,
    ]);
    expect([users.index('email').size, db.check().problems]).toEqual([6, []]);
    db.close();
  });

  it('takes in a stream', async () => {
    const size = { key: (bytes) => bytes.length };
    const files = open().hashMap('files', {
      value: codecs.bytes,
      compress: true,
      indexes: { size },
    });
    await files.setStream('a', [new Uint8Array(300_000), new Uint8Array(5)]);
    expect([...files.index('size').indexKeys()]).toEqual([300_005]);
  });

  it('changes nothing through an index, or from a key function', () => {
    const db = open();
    const index = filled(db).index('email');
    for (const call of [() => index.clear(), () => index.delete('1@x'), () => index.load([])]) {
      expect(call).toThrow(code('INVALID'));
    }
    const meddle = { key: () => void db.tree('users').clear() };
    expect(() => db.tree('users', { indexes: { meddle } })).toThrow(code('INVALID'));
    expect(index.size).toBe(20);
  });

  it('never commits half of a write, whichever read fails', () => {
    const first = open({ pageBytes: 512 });
    filled(first, 200);
    for (let k = 1, hasFailed = true; hasFailed; k++) {
      const disk = new SimulatedDisk(testSeed, first.toBytes());
      const db = openOn({ device: disk.open() });
      const [users, tx] = [db.tree('users'), db.begin()];
      const attempt = (work) => {
        try {
          work();
        } catch (error) {
          expect(error.code).toBe('IO');
        }
      };
      disk.failAt(k, 'read');
      attempt(() => users.in(tx).set(100, user(1001)));
      hasFailed = disk.armedFaults === 0;
      disk.disarm();
      attempt(() => tx.commit());
      expect([k, db.check().problems]).toEqual([k, []]);
    }
  });
});

describe('the file', () => {
  it('keeps indexes through rename, compaction and backup', async () => {
    const [db, copyPath] = [open(tempPath(), { keepRevisions: 2 }), tempPath()];
    filled(db, 500, { indexes: { ...indexes, name: lower }, ttlMs: 1e9 }).deleteRange({ lt: 300 });
    db.rename('users', 'people');
    db.tree('people').set(1, user(1));
    await db.compact();
    await db.backup(copyPath);
    for (const each of [db, open(copyPath)]) {
      const people = each.tree('people');
      expect([people.index('name').size, !!people.expiresAt(1), each.check().ok]).toEqual([
        201,
        true,
        true,
      ]);
      each.close();
    }
  });

  describe.each([
    ['both', ['old', 'next']],
    ['the old', ['old']],
    ['the next', ['next']],
  ])('where one collection takes the name of another, with %s functions given', (_, given) => {
    const upper = { key: ({ name }) => name.toUpperCase(), version: 1 };
    const options = { old: { indexes: { name: lower } }, next: { indexes: { name: upper } } };

    it.each([
      ['commit', 'next', 'USER 1'],
      ['rollback', 'old', 'user 1'],
    ])("never uses the other's after a %s", (ending, survivor, key) => {
      const first = open();
      for (const name of ['old', 'next']) first.tree(name, options[name]);
      const db = open(first.toBytes(), { readOnly: false });
      for (const name of given) db.tree(name, options[name]);
      const tx = db.begin();
      tx.drop('old');
      tx.rename('next', 'old');
      tx[ending]();
      expect(() => db.tree('old').set(1, user(1))).toThrow(code('MISMATCH', 'key function'));
      const users = db.tree('old', options[survivor]).set(1, user(1));
      expect([...users.index('name').indexKeys()]).toEqual([key]);
    });
  });

  it('keeps a function that two collections share when one takes the name of the other', () => {
    const db = open();
    for (const name of ['old', 'next']) db.tree(name, { indexes: { name: lower } });
    db.write((tx) => (tx.drop('old'), tx.rename('next', 'old')));
    expect(db.tree('old').set(1, user(1)).index('name').has('user 1')).toBe(true);
  });

  it('is not called damaged by a reader that the writer overtakes', () => {
    const file = new SharedFile();
    const writer = file.open({ log: false });
    writer.tree('t', { indexes: { n: { key: (n) => n } } });
    fill(writer, 300, 0);
    const peers = file.hub.connect({ canPublish: false });
    const reader = file.open({ readOnly: true, cacheBytes: 0 }, peers);
    let round = 0;
    const key = (n) => {
      while (round < 6) fill(writer, 300, ++round);
      return n;
    };
    reader.tree('t', { indexes: { n: { key } } });
    expect([reader.check().problems, round]).toEqual([[], 6]);
  });

  it('has the feature flag only while some revision needs it', () => {
    const db = open({ keepRevisions: 1 });
    const other = db.tree('other');
    db.tag('plain');
    const flags = [
      () => filled(db),
      () => db.tag('indexed'),
      () => db.drop('users'),
      () => other.set(1, 1),
      () => db.untag('indexed'),
      () => filled(db).dropIndex('email'),
      () => db.tree('users').dropIndex('tags'),
      () => other.set(1, 2),
    ].map((step) => (step(), isFlagged(db)));
    expect(flags).toEqual([true, true, true, true, false, true, true, false]);
  });

  it('has no room in its names for a user to reach an index', () => {
    const db = open();
    filled(db);
    const name = attachedName('users', 'index', 'email');
    expect(() => db.drop(name)).toThrow(code('INVALID'));
    expect(db.tree(name.toWellFormed()).size).toBe(0);
  });

  const lose = (tx, part) => tx.deleteRange(part, 0, 1);
  it.each([
    [['index', 'email'], lose, 'lacks an entry'],
    [
      ['index', 'tags'],
      (tx, part) => tx.set(part, spanOf(Uint8Array.of(2, 0, 1, 2)), spanOf(new Uint8Array())),
      '41 entries instead of 40',
    ],
    [['schedule'], lose, '19 of 20'],
    [['deadlines'], lose, 'another time'],
    [undefined, lose, 'missing key'],
    [
      ['index', 'tags'],
      (tx, part) => tx.create(attachedName('users', 'index', 'stray'), part.spec),
      '"stray" of "users" is not declared',
    ],
  ])('is checked for a fault in %j', (part, spoil, text) => {
    const db = open();
    filled(db, 20, { indexes, ttlMs: 1e9 });
    const { writer } = scopeOf(db).store;
    const tx = writer.begin();
    spoil(tx, tx.catalog.find(part ? attachedName('users', ...part) : 'users'));
    writer.commit('now');
    expect(db.check().problems.at(-1)).toMatchObject({
      kind: 'structure',
      collection: 'users',
      message: expect.stringContaining(text),
    });
  });
});

describe('a read that fails once', () => {
  /** Runs `scenario` for each read of the call that it passes to `fail`, until that has no more. */
  function atEachRead(scenario) {
    let k = 0;
    for (let hasFailed = true; hasFailed;) {
      const file = new SharedFile();
      scenario(file.open({ cacheBytes: 0, log: false }), (call) => {
        file.disk.failAt(++k, 'read');
        try {
          call();
          hasFailed = false;
        } catch (error) {
          expect(error).toEqual(code('IO'));
        }
        file.disk.disarm();
      });
    }
    expect(k).toBeGreaterThan(2);
  }

  it('leaves no handle with declarations that it has half taken in', () => {
    atEachRead((db, fail) => {
      const users = filled(db, 2);
      db.tree('users').dropIndex('tags');
      fail(() => users.get(0));
      db.tree('users', { indexes });
      users.set(2, user(2));
      expect([...db.tree('users').index('tags').keys({ gte: 'all' })]).toEqual([0, 1, 2]);
    });
  });

  it('never leaves a renamed collection with the function of the one before', () => {
    atEachRead((db, fail) => {
      db.tree('new', { indexes: { n: { key: (n) => n } } });
      db.tree('old', { indexes: { n: { key: (n) => -n } } });
      db.drop('old');
      const tx = db.begin();
      fail(() => tx.rename('new', 'old'));
      try {
        tx.commit();
      } catch (error) {
        expect(error).toEqual(code('IO'));
      }
      const tree = db.tree(db.collections()[0].name);
      if (tree.name === 'old') expect(() => tree.set('a', 1)).toThrow(code('MISMATCH'));
      else expect([...tree.set('a', 1).index('n').indexKeys()]).toEqual([1]);
    });
  });
});
