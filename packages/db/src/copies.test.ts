// What every kind of copy owes its source: its permissions, and silence about deleted data.
import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { defaultHost } from '@treering/store';
import { casesOf, tempPath, testSeed } from '@treering/testkit';
import { open } from './public';
import fc from 'fast-check';

const posixDescribe = process.platform === 'win32' ? describe.skip : describe;
const modeOf = (path) => fs.statSync(path).mode & 0o777;

function fileWithMode(mode) {
  const path = tempPath();
  using db = open(path);
  db.tree('t').set('a', 1);
  fs.chmodSync(path, mode);
  return path;
}

afterEach(() => jest.restoreAllMocks());

posixDescribe('permissions', () => {
  test.each([{}, { readOnly: true }, { inMemory: true }, { inMemory: true, readOnly: true }])(
    'a backup with %j has those of its source, less the umask',
    async (options) => {
      for (const mode of [0o600, 0o640, 0o666]) {
        const [path, plain] = [fileWithMode(mode), tempPath()];
        fs.writeFileSync(plain, '');
        using db = open(path, options);
        await db.backup(`${path}.copy`);
        expect(modeOf(`${path}.copy`)).toBe(mode & modeOf(plain));
      }
    },
  );

  test.each([
    [0o600, 0o644, 0o600],
    [0o644, 0o600, 0o600],
    [0o640, 0o664, 0o640],
    [0o444, 0o644, 0o644],
  ])('a copy of mode %d over one of %d gets what both allow', async (source, target, expected) => {
    using db = open(fileWithMode(source), { readOnly: true });
    const copy = fileWithMode(target);
    await db.backup(copy);
    expect(modeOf(copy)).toBe(expected);
  });

  test('they are those of the open file, not of what now has its name', async () => {
    const path = fileWithMode(0o600);
    using db = open(path);
    fs.renameSync(fileWithMode(0o666), path);
    await db.backup(`${path}.copy`);
    expect(modeOf(`${path}.copy`)).toBe(0o600);
  });

  test('a group that cannot be kept gets no more than everyone', () => {
    const path = tempPath();
    jest.spyOn(fs, 'fchownSync').mockImplementation(() => {
      throw new Error('EPERM');
    });
    const { uid, gid } = fs.statSync(dirname(path));
    defaultHost.stageFile(path, { uid, gid: gid + 1, mode: 0o660 }).publish();
    expect(modeOf(path)).toBe(0o600);
  });

  test('nothing beside a private file is open to others at any time', async () => {
    const path = fileWithMode(0o600);
    const created = jest.spyOn(fs, 'openSync');
    using db = open(path, { inMemory: true });
    db.tree('t').load([['large', 'x'.repeat(50_000)]]);
    db.flush();
    await db.backup(join(dirname(path), 'copy'));
    const modes = created.mock.calls.filter(([name]) => /\.tmp$/.test(name)).map((call) => call[2]);
    expect(new Set(modes)).toEqual(new Set([0o600]));
    expect([modeOf(path), modeOf(`${path}-pins`)]).toEqual([0o600, 0o700]);
  });
});

describe('deleted data', () => {
  const step = fc.record({
    action: fc.constantFrom(
      'set',
      'set',
      'set',
      'delete',
      'clear',
      'tag',
      'untag',
      'snapshot',
      'undo',
    ),
    name: fc.constantFrom('tree', 'hashMap'),
    key: fc.nat(15),
    repeats: fc.constantFrom(1, 10, 300),
  });
  const marksIn = (text) => new Set(text.match(/<value \d+>/g));

  function marksOfRevisions(db) {
    const valuesIn = (from) =>
      from.collections().flatMap(({ name }) => [...from[name](name).values()]);
    const values = db.revisions().flatMap(({ revision }) => {
      using snapshot = db.snapshot(revision);
      return valuesIn(snapshot);
    });
    return marksIn(JSON.stringify(values));
  }

  test('an image has the values of its revisions, and not a byte of any other', () => {
    const run = (steps, keepRevisions) => {
      using db = open({ keepRevisions, pageBytes: 512 });
      for (const [index, { action, name, key, repeats }] of steps.entries()) {
        const map = db[name](name);
        const value = `<value ${index}>`.repeat(repeats + 1);
        if (action === 'set') map.set(key, { [`name ${index % 7}`]: value });
        else if (action === 'delete') map.delete(key);
        else if (action === 'clear') map.clear();
        else if (action === 'tag') db.tag(`tag ${key % 2}`);
        else if (action === 'untag') db.untag(`tag ${key % 2}`);
        else if (action === 'snapshot') db.snapshot();
        else {
          const transaction = db.begin();
          map.in(transaction).set(key, value.repeat(100));
          transaction.rollback();
        }
      }
      const bytes = db.toBytes();
      using image = open(bytes, { readOnly: false });
      expect(marksIn(Buffer.from(bytes).toString('latin1'))).toEqual(marksOfRevisions(image));
      image.tree('tree').set(0, 'goes on');
      expect(image.check().problems).toEqual([]);
    };
    const steps = fc.array(step, { maxLength: 60, size: 'max' });
    fc.assert(fc.property(steps, fc.nat(2), run), { seed: testSeed, numRuns: casesOf(60) });
  });

  test.each([{}, { key: new Uint8Array(32) }])('nor, with %j, its property names', (secret) => {
    using db = open({ ...secret, pageBytes: 512 });
    const maps = Array.from({ length: 30 }, (_, n) => db[n % 2 ? 'tree' : 'hashMap'](`map ${n}`));
    for (const map of maps) map.set(1, { secretName: 1 }).set(2, { plain: 2 }).delete(1);
    const bytes = db.toBytes();
    expect(Buffer.from(bytes).includes('secretName')).toBe(false);
    expect(Buffer.from(bytes).includes('plain')).toBe(secret.key === undefined);

    using image = open(bytes, { ...secret, readOnly: false });
    expect([image.revision, image.recovery, image.check().problems]).toEqual([
      db.revision,
      undefined,
      [],
    ]);
    expect([...image.tree('map 1').set(3, { secretName: 3 }).values()]).toEqual([
      { plain: 2 },
      { secretName: 3 },
    ]);
    expect(maps[0].set(1, { secretName: 4 }).get(1)).toEqual({ secretName: 4 });
  });

  test('a save and a copy in memory hold no deleted value, collection or tag', () => {
    const path = tempPath();
    const db = open(path, { inMemory: true });
    db.tree('t').set('kept', 'plain').set('gone', { secretName: 'secret value' });
    db.tree('secret collection').set('secret key', 1);
    db.tag('secret tag');
    db.flush();
    expect(fs.readFileSync(path).includes('secret')).toBe(true);
    db.untag('secret tag');
    db.drop('secret collection');
    db.tree('t').delete('gone');
    db.close();
    expect(fs.readFileSync(path).includes('secret')).toBe(false);

    using writer = open(path);
    writer.tree('t').set('gone', 'secret again').delete('gone');
    using copy = open(path, { inMemory: true, readOnly: true });
    expect(Buffer.from(copy.toBytes()).includes('secret')).toBe(false);
    expect([...copy.tree('t')]).toEqual([['kept', 'plain']]);
  });
});
