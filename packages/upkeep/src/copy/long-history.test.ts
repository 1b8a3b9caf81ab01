import { open } from '@treering/db';
import { PageMap } from '@treering/store/records';
import { tempPath } from '@treering/testkit';

afterEach(() => jest.restoreAllMocks());

/** Counts the extents that commits put in their records of the free list. */
function countListedExtents() {
  const listed = { count: 0, longest: 0 };
  for (const method of ['whole', 'sinceCheckpoint'] as const) {
    const original = PageMap.prototype[method];
    jest.spyOn(PageMap.prototype, method).mockImplementation(function (this: PageMap) {
      const changes = original.call(this);
      listed.count += changes.taken.length + changes.freed.length;
      listed.longest = Math.max(listed.longest, changes.taken.length);
      return changes;
    });
  }
  return listed;
}

test('neither a commit nor its backup pays for the holes that a long history leaves', async () => {
  const [revisions, mostExtentsEach] = [2500, 100];
  const db = open(undefined, { pageBytes: 512, keepRevisions: revisions });
  const tree = db.tree('t');
  const listed = countListedExtents();
  for (let index = 1; index < revisions; index++) tree.set((index * 7919) % 500, index);
  expect(listed.longest).toBeGreaterThan(4 * mostExtentsEach);
  expect(listed.count / revisions).toBeLessThan(mostExtentsEach);

  listed.count = 0;
  const file = tempPath();
  await db.backup(file);
  expect(listed.count / revisions).toBeLessThan(mostExtentsEach);

  const copy = open(file);
  expect([copy.revisions().length, copy.check().problems]).toEqual([revisions + 1, []]);
  copy.close();
  db.close();
});
