import keyvTestSuite, { keyvIteratorTests } from '@keyv/test-suite';
import { open } from '@treering/db';
import { tempPath } from '@treering/testkit';
import Keyv from 'keyv';
import { KeyvTreering } from './index';

const code = (code) => expect.objectContaining({ code });

describe("Keyv's own suite", () => {
  const db = open(tempPath(), { durability: 'relaxed' });
  afterAll(() => db.close());
  // It is written for Vitest, which hands each test its `expect`.
  const runner = { beforeEach, afterEach, it: (name, run) => it(name, () => run({ expect })) };
  keyvTestSuite(runner, Keyv, () => new KeyvTreering(db));
  keyvIteratorTests(runner, Keyv, () => new KeyvTreering(db));
});

it('shares one path between stores, and keeps their entries', async () => {
  const path = tempPath();
  const [a, b] = ['a', 'b'].map((namespace) => new Keyv(new KeyvTreering(path), { namespace }));
  expect(await a.setMany([{ key: 'k', value: 1 }])).toEqual([true]);
  await a.disconnect();
  void b.set('k', 2);
  await b.set('l', 3);
  await b.disconnect();

  const store = new KeyvTreering(path, { readOnly: true });
  expect(await new Keyv(store, { namespace: 'b' }).get(['k', 'l'])).toEqual([2, 3]);
  await expect(store.set('k', 'v')).rejects.toEqual(code('READ_ONLY'));
  await store.disconnect();
});

it('keeps namespaces apart that start alike, also without prefixes', async () => {
  const db = open();
  const keyvs = ['a', 'a:b', 'ab'].map(
    (namespace) => new Keyv(new KeyvTreering(db), { namespace, useKeyPrefix: false }),
  );
  for (const [at, keyv] of keyvs.entries()) await keyv.set('k', at);
  await keyvs[0].clear();
  expect(await Promise.all(keyvs.map((keyv) => keyv.get('k')))).toEqual([undefined, 1, 2]);
});

it('iterates past a page while entries are deleted', async () => {
  const store = new KeyvTreering(open());
  const keys = Array.from({ length: 600 }, (_, n) => `${n}`).sort();
  await store.setMany(keys.map((key) => ({ key, value: key })));
  const seen = [];
  for await (const [key] of store.iterator()) seen.push((await store.delete(key)) && key);
  expect(seen).toEqual(keys);
});

it('lets the database drop what has expired unread', async () => {
  const store = new KeyvTreering(open(), { collection: 'cache' });
  await store.setMany([-1, 0, 1e30].map((ttl) => ({ key: `${ttl}`, value: 'v', ttl })));
  expect([await store.has('-1'), store.db.sweep(), store.db.tree('cache').size]).toEqual([
    false,
    1,
    2,
  ]);
});

it('refuses what it cannot honour', async () => {
  expect(() => new KeyvTreering(undefined)).toThrow(code('INVALID'));
  expect(() => new KeyvTreering(open(), { password: 'p' })).toThrow(code('INVALID'));
  await expect(new KeyvTreering(open()).set('k', 'v', '5')).rejects.toEqual(code('INVALID'));
});
