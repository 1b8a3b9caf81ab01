import fs from 'node:fs';
import { tempPath } from '@treering/testkit';
import * as library from './public';

const { open } = library;
const REUSE = { reuse: true };
const failure = (code, words = '') =>
  expect.objectContaining({ code, message: expect.stringContaining(words) });

/** Another copy of the library, as a hot reload makes. */
async function reloaded() {
  let copy;
  await jest.isolateModulesAsync(async () => void (copy = await import('./public')));
  return copy;
}

let path;
beforeEach(() => (path = tempPath()));

test.each([{}, { inMemory: true }, { writers: 'many' }, { key: new Uint8Array(32) }])(
  'copies of the library share a connection until its last user closes (%#)',
  async (given) => {
    const [copy, options] = [await reloaded(), { ...given, ...REUSE }];
    fs.symlinkSync(path, `${path}.link`);
    const [first, second] = [open(path, options), copy.open(`${path}.link`, options)];
    const tree = second.tree('t', { value: copy.codecs.json });
    first.write((tx) => tree.in(tx).set(1, ['one']));
    first.close();
    first.close();
    expect([first.closed, second.closed]).toEqual([true, false]);
    for (const use of [
      () => first.tree('t'),
      () => first.snapshot(),
      () => first.revision,
      () => first.sweep(),
    ])
      expect(use).toThrow(failure('CLOSED'));
    second.tree('t').set(2, ['two']);
    second.close();
    expect(fs.existsSync(`${path}-pins`)).toBe(false);

    using again = open(path, options);
    expect([...again.tree('t').values()]).toEqual([['one'], ['two']]);
  },
);

test("another copy's built-in codecs store the same bytes", async () => {
  const copy = await reloaded();
  const values = [
    { at: new Date(5), tags: ['a'] },
    { at: new Date(6), tags: [] },
  ];
  using first = open(path, REUSE);
  using second = copy.open(path, REUSE);
  const { key, value } = copy.codecs;
  values.forEach((each, n) => second.tree('t', { key, value }).set(['k', n], each));
  expect([...first.tree('t').values({ prefix: ['k'] })]).toEqual(values);
  expect([...second.tree('t', { key, value }).values({ prefix: ['k'] })]).toEqual(values);
});

test('without it on both sides, LOCKED says that this process holds the file', async () => {
  const copy = await reloaded();
  for (const [first, second] of [
    [{}, {}],
    [REUSE, {}],
    [{}, REUSE],
    [{}, { inMemory: true }],
  ]) {
    using _ = open(path, first);
    expect(() => copy.open(path, second)).toThrow(failure('LOCKED', 'this very process'));
  }
});

test('handles must agree on what their calls mean, and on the secret', () => {
  const key = new Uint8Array(32).fill(1);
  using first = open(path, { ...REUSE, key, keepRevisions: 2 });
  const others = {
    durability: 'relaxed',
    writers: 'many',
    inMemory: true,
    deleteOnClose: true,
    keepRevisions: 3,
  };
  for (const [name, value] of Object.entries(others))
    expect(() => open(path, { ...REUSE, key, [name]: value })).toThrow(failure('INVALID', name));
  for (const secret of [{}, { password: 'a' }, { key: new Uint8Array(32) }])
    expect(() => open(path, { ...REUSE, ...secret })).toThrow(failure('WRONG_KEY'));
  expect(() => open(path, { reuse: 'yes' })).toThrow(failure('INVALID', 'reuse'));

  open(path, { ...REUSE, key, cacheBytes: 0 }).close();
  using reader = open(path, { ...REUSE, key, readOnly: true });
  expect([first.readOnly, reader.readOnly]).toEqual([false, true]);
});

test('closing one handle saves its commits and stops its watchers alone', async () => {
  const options = { ...REUSE, inMemory: true };
  const [first, second] = [open(path, options), open(path, options)];
  const heard = [];
  first.tree('t').set(1, 1);
  first.watch(() => void heard.push('first'));
  const next = new Promise((resolve) => second.watch(resolve));
  first.close();
  expect(open(fs.readFileSync(path)).tree('t').get(1)).toBe(1);
  second.tree('t').set(2, 2);
  await next;
  second.close();
  expect(heard).toEqual([]);
});

test('every handle closes after a failed sync, so that the file can be reopened', () => {
  const options = { ...REUSE, durability: 'relaxed' };
  const [first, second] = [open(path, options), open(path, options)];
  first.tree('t').set(1, 1);
  const spies = ['fsyncSync', 'fdatasyncSync'].map((call) =>
    jest.spyOn(fs, call).mockImplementation(() => {
      throw Object.assign(new Error('no disk'), { code: 'EIO' });
    }),
  );
  try {
    expect(() => first.close()).toThrow(failure('IO'));
  } finally {
    for (const spy of spies) spy.mockRestore();
  }
  second.close();
  expect([first.closed, second.closed]).toEqual([true, true]);
  using again = open(path, options);
  expect(again.tree('t').set(2, 2).get(2)).toBe(2);
});

test('closeAsync waits for earlier writes, and lets a newcomer take over', async () => {
  const first = open(path, { ...REUSE, deleteOnClose: true });
  void first.writeAsync(async (tx) => tx.tree('t').set(1, await 'early'));
  const closed = first.closeAsync();
  const second = open(path, { ...REUSE, deleteOnClose: true });
  await closed;
  expect([first.closed, second.tree('t').get(1)]).toEqual([true, 'early']);
  await second.writeAsync((tx) => tx.tree('t').set(2, 'late'));
  await second.closeAsync();
  expect(fs.existsSync(path)).toBe(false);
});

(process.platform === 'win32' ? test.skip : test)('a removed file is not reused', () => {
  const old = open(path, REUSE);
  old.tree('t').set(1, 'old');
  fs.unlinkSync(path);
  using fresh = open(path, REUSE);
  old.close();
  using joined = open(path, REUSE);
  fresh.tree('t').set(2, 'new');
  expect([...joined.tree('t').values()]).toEqual(['new']);
});
