import fs from 'node:fs';
import { codecs } from '@treering/db';
import { tempPath } from '@treering/testkit';
import { database, fileWith, inspect, jsonLines, output, treering } from '../run.fixture';

const LATER = new Date('2200-01-01');
const indexes = { email: { on: 'email', unique: true }, age: { on: 'age' } };
const upper = { key: ({ email }) => email.toUpperCase(), version: 2 };
const user = (n) => ({ email: `u${n}@x`, age: n % 2 });

function sample(options = {}, count = 4) {
  return database(
    (db) => {
      const users = db.tree('users', { ttlMs: 1e12, indexes, ...options });
      db.write((tx) => {
        for (let n = 0; n < count; n++) users.in(tx).set(`k${n}`, user(n), { ttlMs: Infinity });
      });
      users.touch('k0', { expiresAt: new Date(5) });
      users.touch('k1', { expiresAt: LATER });
    },
    { pageBytes: 512 },
  );
}

it('reads by an index', async () => {
  const path = sample();
  const byAge = ['--index', 'age', '--key-type', 'number'];
  expect(jsonLines(await output('get', path, 'users', '1', ...byAge))).toEqual([user(1), user(3)]);
  expect(jsonLines(await output('scan', path, 'users', '--keys', ...byAge))).toEqual([
    'k2',
    'k1',
    'k3',
  ]);
  expect(await output('count', path, 'users', '--index', 'email', '--prefix', 'u')).toBe('3\n');
  expect(await treering(['get', path, 'users', '1', '--index', 'age'])).toMatchObject({
    code: 1,
    err: expect.stringContaining('--key-type number'),
  });
  expect((await treering(['count', path, 'users', '--index', 'nope'])).err).toContain(
    'it has "age", "email"',
  );
});

it('lists what is declared', async () => {
  const path = sample();
  expect(await output('ls', path)).toContain('unique index email on email');
  expect(jsonLines(await output('ls', path, '--json'))).toMatchObject([
    { name: 'users', size: 3, ttlMs: 1e12, indexes: [{ name: 'age' }, { name: 'email' }] },
  ]);
});

it('keeps an index up, and refuses where it cannot', async () => {
  const set = (path, n) =>
    treering(['set', path, 'users', 'new', JSON.stringify(user(n)), '--value-type', 'json']);
  const path = sample();
  expect([(await set(path, 2)).code, (await set(path, 7)).code]).toEqual([2, 0]);
  expect(await output('count', path, 'users', '--index', 'age')).toBe('4\n');
  for (const needsCode of [{ indexes: { upper } }, { value: { ...codecs.json, id: 'own' } }]) {
    const { code, err } = await treering(['delete', sample(needsCode), 'users', 'k2']);
    expect([code, err]).toEqual([2, expect.stringContaining('cannot be kept up')]);
  }
});

it.each([{}, { key: { ...codecs.string, id: 'down', compare: (a, b) => b.localeCompare(a) } }])(
  'exports and imports declarations and deadlines, with %j',
  async (options) => {
    const [text, copy] = [
      await output('export', sample({ ...options, indexes: { ...indexes, upper } })),
      tempPath(),
    ];
    await output('import', copy, fileWith(text));
    expect(jsonLines(await output('export', copy)).slice(1)).toEqual(jsonLines(text).slice(1));
    const look = (db) => {
      const users = db.tree('users', options);
      expect([users.expiresAt('k1'), users.expiresAt('k2'), users.index('age').size]).toEqual([
        LATER,
        undefined,
        3,
      ]);
      expect(() => users.index('upper')).toThrow('is not built');
      expect(
        db
          .tree('users', { ...options, indexes: { upper } })
          .index('upper')
          .get('U2@X'),
      ).toEqual(user(2));
      expect(db.check().problems).toEqual([]);
    };
    inspect(copy, look, { readOnly: false });
  },
);

it('salvages a collection whose indexes agree with it, whichever page is lost', async () => {
  const path = sample({}, 60);
  const whole = tempPath();
  await output('backup', path, whole);
  const bytes = fs.readFileSync(whole);
  const sizes = new Set();
  for (let at = 8192 + 100; at < bytes.length; at += 512) {
    const [damaged, copy] = [Buffer.from(bytes), tempPath()];
    damaged.fill(0xaa, at - 90, at);
    const { code, out, err } = await treering(['salvage', fileWith(damaged), copy, '--json']);
    expect([at, code < 2 || err, out.includes('udcff')]).toEqual([at, true, false]);
    inspect(copy, (db) => {
      expect([at, db.check().problems]).toEqual([at, []]);
      if (out.includes('are lost') || !db.collections().some(({ name }) => name === 'users'))
        return;
      const users = db.tree('users');
      expect([at, users.index('email').size]).toEqual([at, users.size]);
      sizes.add(users.size);
    });
  }
  expect(sizes.has(59) && sizes.size > 1).toBe(true);
});
