import { open } from '../index';
import { expectSound, failure, fill, SharedFile } from './history.fixture';

afterEach(() => jest.restoreAllMocks());

describe('readers', () => {
  test('lists the pins of every handle with owner, age and bytes', () => {
    const now = jest.spyOn(Date, 'now').mockReturnValue(1000);
    const file = new SharedFile();
    const db = file.open();
    fill(db, 1000, 'first');
    const peers = file.hub.connect();
    const reader = file.open({ readOnly: true }, peers);
    const old = reader.snapshot();
    const liveBytes = file.disk.sizeBytes - 8192;
    fill(db, 1000, 'second');
    const keys = db.tree('t').keys();
    now.mockReturnValue(1250);

    const [theirs, ours, ...others] = db.readers();
    const owner = { processId: peers.id, threadId: 0 };
    expect(theirs).toMatchObject({ kind: 'snapshot', revision: 1, owner, ageMs: 250 });
    expect(ours).toMatchObject({ kind: 'iterator', revision: 2, owner: 'self', heldBytes: 0 });
    expect(others).toEqual([]);
    // Everything but the free list's one record.
    expect(theirs.heldBytes).toBe(liveBytes - 512);

    keys.return();
    for (let round = 0; round < 20; round++) fill(db, 1000, round);
    expect(reader.readers()).toMatchObject([{ owner: 'self', heldBytes: theirs.heldBytes }]);
    expect(file.disk.sizeBytes).toBeLessThan(6 * liveBytes);
    old.close();
    expect(db.readers()).toEqual([]);
  });

  test('lists a handle that is stuck holding every revision', () => {
    const file = new SharedFile();
    const db = file.open();
    file.hub.connect().publish({ pins: [], holdsAll: true });
    for (let round = 0; round < 20; round++) fill(db, 500, round);
    const [stuck] = db.readers();
    expect(stuck).toMatchObject({ kind: 'all', revision: undefined });
    expect(stuck.heldBytes).toBeGreaterThan(0.8 * file.disk.sizeBytes);
  });

  test('lists kept revisions and tags once they hold pages', () => {
    const db = open({ keepRevisions: 1 });
    fill(db, 10, 0);
    db.tag('first');
    expect(db.readers()).toEqual([]);
    fill(db, 10, 1);
    fill(db, 10, 2);
    // One leaf, and the catalog.
    expect(db.readers()).toMatchObject([
      { kind: 'tag', tag: 'first', revision: 1, owner: 'file', heldBytes: 8192 },
      { kind: 'kept', revision: 2, owner: 'file', heldBytes: 8192 },
    ]);
  });

  test('lists the last synced commit until relaxed ones are flushed', () => {
    const file = new SharedFile();
    const db = file.open({ durability: 'relaxed' });
    fill(db, 500, 0);
    db.flush();
    fill(db, 500, 1);
    fill(db, 500, 2);
    const [synced] = db.readers();
    expect(synced).toMatchObject({ kind: 'synced', revision: 1, owner: 'file' });
    expect(file.open({ readOnly: true }).readers()).toMatchObject([
      { kind: 'synced', heldBytes: synced.heldBytes },
    ]);
    db.flush();
    expect(db.readers()).toEqual([]);
  });
});

describe('kept revisions and tags', () => {
  const numbers = (db) => db.revisions().map(({ revision }) => revision);

  test('survive reopening, with their data and times', () => {
    const now = jest.spyOn(Date, 'now');
    const file = new SharedFile();
    let db = file.open({ keepRevisions: 2 });
    for (let revision = 1; revision <= 9; revision++) {
      now.mockReturnValue(revision * 1000);
      fill(db, 200, revision);
      if (revision === 3) expect(db.tag('three')).toBe(3);
    }
    file.powerCut();
    db = file.open();
    expect(db.revisions()).toEqual(
      [3, 7, 8, 9].map((revision) => ({
        revision,
        time: new Date(revision * 1000),
        tags: revision === 3 ? ['three'] : [],
      })),
    );
    fill(db, 200, 10);
    for (const handle of [db, file.open({ readOnly: true })]) {
      for (const wanted of ['three', 3, 8, 9, 10]) {
        const snapshot = handle.snapshot(wanted);
        expect(new Set(snapshot.tree('t').values())).toEqual(new Set([snapshot.revision]));
        expect(snapshot.revision).toBe(wanted === 'three' ? 3 : wanted);
      }
    }
    expectSound(db);
  });

  test('a tag moves and goes without a new revision, and a lower keepRevisions drops the oldest', () => {
    const file = new SharedFile();
    let db = file.open({ keepRevisions: 5 });
    for (let round = 0; round < 6; round++) fill(db, 50, round);
    expect([db.tag('a', 2), db.tag('b', 'a'), db.tag('a', 3)]).toEqual([2, 2, 3]);
    expect([db.untag('b'), db.untag('b'), db.revision]).toEqual([true, false, 6]);
    db.close();
    db = file.open({ keepRevisions: 1 });
    expect(numbers(db)).toEqual([3, 5, 6]);
    expectSound(db);
  });

  test('the file stays bounded as revisions pass through', () => {
    const file = new SharedFile();
    const db = file.open({ keepRevisions: 3 });
    fill(db, 500, 0);
    const oneRevisionBytes = file.disk.sizeBytes - 8192;
    for (let round = 1; round < 60; round++) fill(db, 500, round);
    expect(file.disk.sizeBytes).toBeLessThan(12 * oneRevisionBytes);
  });

  test('a snapshot outlives the tag that it was taken by', () => {
    const file = new SharedFile();
    const db = file.open();
    fill(db, 200, 'tagged');
    db.tag('t');
    fill(db, 200, 0);
    const snapshot = file.open({ readOnly: true, cacheBytes: 0 }).snapshot('t');
    db.untag('t');
    for (let round = 0; round < 8; round++) fill(db, 200, round);
    expect(new Set(snapshot.tree('t').values())).toEqual(new Set(['tagged']));
  });

  test('NOT_FOUND says which exist', () => {
    const db = open({ keepRevisions: 2 });
    fill(db, 1, 0);
    db.tag('first');
    for (let round = 0; round < 6; round++) fill(db, 1, round);
    const existing = 'Revisions: 1, 5 to 7. Tags: .first.';
    expect(() => db.snapshot(3)).toThrow(failure('NOT_FOUND', `no revision 3. ${existing}`));
    expect(() => db.snapshot(8)).toThrow(failure('NOT_FOUND', existing));
    expect(() => db.snapshot('last')).toThrow(failure('NOT_FOUND', `no tag .last.. ${existing}`));
    expect(() => db.tag('x', 3)).toThrow(failure('NOT_FOUND', existing));
    expect(() => db.snapshot(NaN)).toThrow(failure('INVALID'));
    expect(() => db.tag('')).toThrow(failure('INVALID'));
    expect(() => db.tag('n'.repeat(256))).toThrow(failure('TOO_LARGE'));
  });
});
