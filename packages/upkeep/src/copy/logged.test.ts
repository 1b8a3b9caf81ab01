import { open } from '@treering/db';
import { tempPath } from '@treering/testkit';
import { LoggedSample, ROWS } from '../check/log.fixture';
import { contentsOf, openImage, SAMPLE_KEY } from '../check/sample.fixture';
import { inspectFile } from '../public';

describe.each([
  ['its writer', undefined, false],
  ['a read-only handle', undefined, true],
  ['a read-only handle with a key', SAMPLE_KEY, true],
])('a log is seen by %s', (_, key, readOnly) => {
  let sample, db;
  beforeEach(() => {
    sample = new LoggedSample({ key });
    db = readOnly ? open(sample.path, { key, readOnly }) : sample.db;
    sample.db.tree('tree').set(-1, { onlyLogged: true });
  });
  afterEach(() => [db, sample.db].forEach((handle) => handle.close()));

  function expectCopy(copy, contents, revision) {
    expect([copy.revision, copy.recovery]).toEqual([revision, undefined]);
    expect(contentsOf(copy)).toEqual(contents);
    expect(copy.check().problems).toEqual([]);
  }

  async function backUp(options?) {
    const path = tempPath();
    await db.backup(path, options);
    return open(path, { key });
  }

  test('in a whole backup with its tags, and in that of one revision', async () => {
    using whole = await backUp();
    expectCopy(whole, sample.contents(), sample.db.revision);
    expect(whole.snapshot('first').tree('tree').size).toBe(ROWS);
    using one = await backUp({ revision: db.revision, pageBytes: 1024 });
    expectCopy(one, sample.contents(), sample.db.revision);
  });

  test('in the backup of a revision that only a snapshot holds', async () => {
    using snapshot = sample.db.snapshot();
    const contents = sample.contents();
    for (let step = 0; step < 60; step++) sample.step();
    using copy = await backUp({ revision: snapshot.revision });
    expectCopy(copy, contents, snapshot.revision);
  });

  test('in toBytes, which keeps nothing that the log has deleted', () => {
    sample.db.tree('tree').set(-2, { secretName: 'secret value' }).delete(-2);
    const bytes = db.toBytes();
    expect(Buffer.from(bytes).includes('secret')).toBe(false);
    using copy = openImage(bytes, { key });
    expectCopy(copy, sample.contents(), sample.db.revision);
  });

  test('in stats, dump and inspectFile', () => {
    const sizes = sample.db.collections().map(({ name, size }) => [name, size]);
    const stats = db.stats();
    expect(stats.revision).toBe(sample.db.revision);
    expect(stats.collections.map(({ name, entries }) => [name, entries])).toEqual(sizes);
    expect(db.tree('tree').dump()).toContain('-1');
    for (const source of [sample.path, sample.bytes()]) {
      const { collections, pages } = inspectFile(source, { key });
      expect(collections.map(({ name, root }) => [name, root.size])).toEqual(sizes);
      expect(pages.filter(({ state }) => state === 'live')).toHaveLength(stats.pages.live);
      for (const { page } of sample.entries()) expect(pages[page].state).toBe('live');
    }
  });

  test('in readers, which gives each snapshot its own revision', () => {
    sample.stepUntil(() => sample.openEntries().length === 1);
    const snapshots = [0, 1, 2].map(
      (row) => (sample.db.tree('tree').set(row, 0), sample.db.snapshot()),
    );
    const listed = db.readers().filter(({ kind }) => kind === 'snapshot');
    expect(listed.map(({ revision }) => revision).sort()).toEqual(
      snapshots.map(({ revision }) => revision).sort(),
    );
  });

  test('in readers, which takes no logged commit for a header that is not synced', () => {
    const synced = () => db.readers().filter(({ kind }) => kind === 'synced');
    for (let step = 0; step < 15; step++) {
      sample.step();
      expect(synced()).toEqual([]);
    }
    sample.db.drop('table');
    sample.db.flush();
    expect(synced()).toEqual([]);
    for (const name of ['deque', 'treeSet']) sample.db.drop(name);
    expect(synced()).toHaveLength(1);
  });
});
