import { type Database, open, openOn, scopeOf } from '@treering/db';
import { MemoryDevice } from '@treering/store';
import { NO_PEERS } from '@treering/store/records';
import { tempPath } from '@treering/testkit';

const options = { pageBytes: 65536, keepRevisions: 1 };
const valueOf = (key: number) => new Uint8Array(key % 5 === 0 ? 300_000 : 9000).fill(key);
const keys = Array.from({ length: 20 }, (_, key) => key);

/** Leaks the pages before `offset`, so that the engine works around it in a sparse file. */
function exercise(reopen: () => Database, offset: number): void {
  let db = reopen();
  const endPage = offset / options.pageBytes - 3;
  db.write((tx) => {
    const { pages } = scopeOf(db).store.writer!.freeList!;
    for (let page = 1; page < endPage; page++) pages.take(page);
    for (const key of keys) tx.tree('tree').set(key, valueOf(key + 1));
  });
  for (const key of keys.slice(0, 6)) db.tree('tree').set(key, valueOf(key));
  db.close();

  db = reopen();
  db.tree('tree').set(6, valueOf(6));
  for (const [key, value] of db.tree<number, Uint8Array>('tree')) {
    expect(Buffer.compare(value, valueOf(key > 6 ? key + 1 : key))).toBe(0);
  }
  expect(db.stats()).toMatchObject({ collections: [{ entries: keys.length }] });
  expect(db.stats().fileBytes).toBeGreaterThan(offset);
  expect(db.check().problems).toMatchObject([
    { kind: 'leak', page: 1, message: expect.stringContaining(`${endPage - 2} more`) },
  ]);
  db.close();
}

it('crosses offset 2^31', () => {
  const device = Object.assign(new MemoryDevice(), { close() {} });
  exercise(() => openOn({ device, peers: NO_PEERS }, options), 2 ** 31);
});

// Elsewhere the gap may take real space.
(process.platform === 'linux' ? it : it.skip)('crosses offset 2^32 in a real file', () => {
  const file = tempPath();
  exercise(() => open(file, options), 2 ** 32);
});
