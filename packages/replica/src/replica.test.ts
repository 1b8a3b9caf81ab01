import fs from 'node:fs';
import path from 'node:path';
import { open } from '@treering/db';
import { Random, tempFolder, tempPath, testSeed } from '@treering/testkit';
import { contentsOf, DESCENDING, edit, filesIn } from './contents.fixture';
import { follow, promote, publish } from './index';

let warnings;
beforeEach(() => (warnings = []));
afterEach(() => jest.restoreAllMocks());
const onWarning = (message) => warnings.push(message);
const failure = (code, pattern) => ({ code, message: expect.stringMatching(pattern) });

const changesetIn = (folder, number) =>
  path.join(folder, 'changes/000000000', `${String(number).padStart(12, '0')}.changeset`);

function flipBit(file, at = fs.statSync(file).size >> 1) {
  const bytes = fs.readFileSync(file);
  bytes[at] ^= 1;
  fs.writeFileSync(file, bytes);
}

function look(file, read, options) {
  using db = open(file, { readOnly: true, ...options });
  return read(db);
}
const revisionOf = (file) => look(file, (db) => db.revision);

async function publishOnce(db, target, options) {
  const publisher = publish(db, target, { once: true, onWarning, ...options });
  await publisher.done;
  return publisher.sentBytes;
}

async function restore(target, options, file = tempPath()) {
  await follow(file, target, { once: true, onWarning, ...options }).done;
  return file;
}

/** Changeset n holds revision n. */
async function feedOf(count, options) {
  const [file, target] = [tempPath(), tempFolder()];
  const db = open(file, { durability: 'relaxed', ...options });
  const add = async (value = 'plain text', more) => {
    db.write((tx) => void tx.tree('t').set(db.revision + 1, value));
    await publishOnce(db, target, more);
  };
  for (let done = 0; done < count; done++) await add();
  return { db, file, target, add, [Symbol.dispose]: () => db.close() };
}

describe('a replica', () => {
  it('has every kind of collection, to read with its codecs, indexes and deadlines', async () => {
    const [random, target, file] = [new Random(testSeed), tempFolder(), tempPath()];
    using db = open(tempPath(), { pageBytes: 1024, durability: 'relaxed' });
    await using publisher = publish(db, target, { intervalMs: 1 });
    await using follower = follow(file, target, { onWarning });
    const users = db.tree('users', {
      ttlMs: Infinity,
      indexes: { size: { key: (u) => u.length } },
    });
    users.set(1, 'ada').set(2, 'bob', { expiresAt: new Date(1) });
    db.tree('ranks', { key: DESCENDING }).set(1, 'last').set(2, 'first');
    await follower.reached(db.revision);
    for (let round = 0; round < 24; round++) {
      db.write((tx) => edit(tx, random, false));
      if (round % 8 === 0) await publisher.caughtUp();
    }
    await follower.reached(db.revision);

    using copy = open(file, { readOnly: true });
    expect([contentsOf(copy), copy.revisions()]).toEqual([contentsOf(db), db.revisions()]);
    expect([...copy.tree('users').index('size')]).toEqual([[1, 'ada']]);
    expect([...copy.tree('ranks', { key: DESCENDING }).values()]).toEqual(['first', 'last']);
    expect([copy.check().problems, copy.stats().pageBytes]).toEqual([[], 1024]);
  });

  it('can be restored to a revision or a time, and go on from there', async () => {
    let nowMs = 1e12;
    jest.spyOn(Date, 'now').mockImplementation(() => nowMs);
    using feed = await feedOf(1);
    for (const _ of [3, 5, 7]) {
      nowMs += 1000;
      feed.db.tree('t').set('skipped', nowMs);
      await feed.add();
    }
    const at = async (until, file) => revisionOf(await restore(feed.target, { until }, file));
    expect([await at(4), await at(5), await at(99)]).toEqual([3, 5, 7]);
    const file = tempPath();
    expect(await at(new Date(1e12 + 1999), file)).toBe(3);
    expect(await at(new Date(1e12 + 2000), file)).toBe(5);
    const restoring = follow(tempPath(), feed.target, { until: 3 });
    await restoring.done;
    expect(restoring.lagMs).toBe(0);
    await expect(at(4, file)).rejects.toMatchObject(failure('INVALID', /later than was asked/));
    await expect(at(0)).rejects.toMatchObject(
      failure('NOT_FOUND', /oldest revision is 1, of 2001/),
    );
  });

  it('goes back with a source that was replaced, while the time before stays in reach', async () => {
    let nowMs = 1e12;
    jest.spyOn(Date, 'now').mockImplementation(() => (nowMs += 10));
    using feed = await feedOf(2);
    const older = feed.db.toBytes();
    await feed.add();
    const [file, tagged] = [await restore(feed.target), await restore(feed.target)];
    look(tagged, (db) => db.tag('mine'), { readOnly: false });
    const before = new Date(nowMs);
    feed.db.close();
    fs.writeFileSync(feed.file, older);
    using db = open(feed.file);
    await publishOnce(db, feed.target);
    expect(warnings).toEqual([expect.stringMatching(/revision 2, but .* had reached 3/)]);
    expect(look(await restore(feed.target, {}, file), contentsOf)).toEqual(contentsOf(db));
    expect(revisionOf(await restore(feed.target, { until: before }))).toBe(3);
    await expect(restore(feed.target, {}, tagged)).rejects.toThrow(/has tags or kept revisions/);
  });

  it('stays one through compaction, but not as an image, nor after a write of its own', async () => {
    using feed = await feedOf(2);
    const file = await restore(feed.target);
    using compacted = open(file);
    await compacted.compact();
    compacted.close();
    await feed.add();
    expect(revisionOf(await restore(feed.target, {}, file))).toBe(3);
    const image = tempPath();
    fs.writeFileSync(
      image,
      look(file, (db) => db.toBytes()),
    );
    await expect(restore(feed.target, {}, image)).rejects.toThrow(/is not a replica/);
    look(file, (db) => db.tree('t').set('own', 1), { readOnly: false });
    expect(fs.readFileSync(file).readUInt16BE(10)).toBe(0);
    await expect(restore(feed.target, {}, file)).rejects.toThrow(/is not a replica/);
  });

  it('is not followed on once its file has been removed', async () => {
    if (process.platform === 'win32') return;
    using feed = await feedOf(1);
    const file = tempPath();
    const follower = follow(file, feed.target);
    await follower.reached(1);
    const second = follower.reached(2).catch((error) => error);
    fs.rmSync(file);
    await feed.add();
    await second;
    await expect(follower.close()).rejects.toMatchObject(failure('IO', /removed or replaced/));
    expect(follower.revision).toBe(1);
  });

  it('is never made of another file', async () => {
    using feed = await feedOf(1);
    using other = await feedOf(1);
    const text = tempPath();
    fs.writeFileSync(text, 'notes');
    for (const [file, code] of [
      [feed.file, 'MISMATCH'],
      [await restore(other.target), 'MISMATCH'],
      [text, 'NOT_A_DATABASE'],
    ]) {
      const before = fs.readFileSync(file);
      await expect(restore(feed.target, {}, file)).rejects.toMatchObject({ code });
      await expect(promote(file, feed.target)).rejects.toMatchObject({ code });
      expect(fs.readFileSync(file).equals(before)).toBe(true);
    }
  });
});

describe('a bad changeset', () => {
  it.each([
    ['damaged', (file) => flipBit(file), 'CORRUPT', /changeset 3 of .* is damaged/],
    ['cut short', (file) => fs.truncateSync(file, 20), 'CORRUPT', /changeset 3 of .* is damaged/],
    ['missing', (file) => fs.rmSync(file), 'NOT_FOUND', /changeset 3 is missing/],
    [
      'repeated',
      (file, { target }) => fs.copyFileSync(changesetIn(target, 2), file),
      'CORRUPT',
      /changeset 3 of .* is a repeat of changeset 2/,
    ],
    [
      'foreign',
      async (file) => {
        using other = await feedOf(3);
        fs.copyFileSync(changesetIn(other.target, 3), file);
      },
      'MISMATCH',
      /changeset 3 of .* is of another database/,
    ],
  ])('that is %s leaves the replica just before it', async (_, harm, code, pattern) => {
    using feed = await feedOf(4);
    const [changeset, file] = [changesetIn(feed.target, 3), tempPath()];
    const sound = fs.readFileSync(changeset);
    await harm(changeset, feed);
    await expect(restore(feed.target, {}, file)).rejects.toMatchObject(failure(code, pattern));
    expect(look(file, (db) => [db.revision, db.tree('t').size, db.check().ok])).toEqual([
      2,
      2,
      true,
    ]);
    fs.writeFileSync(changeset, sound);
    expect(revisionOf(await restore(feed.target, {}, file))).toBe(4);
  });

  it('applies none of its parts if the last is damaged, missing or swapped', async () => {
    using feed = await feedOf(1);
    await feed.add(new Uint8Array(1e6));
    const parts = filesIn(path.join(feed.target, 'bundles'));
    for (const [harm, pattern] of [
      [flipBit, /is damaged/],
      [(file) => fs.copyFileSync(parts[0], file), /belongs elsewhere/],
      [fs.rmSync, /part \d of changeset 2 .* is missing/],
    ]) {
      const file = tempPath();
      harm(parts.at(-1));
      await expect(restore(feed.target, {}, file)).rejects.toThrow(pattern);
      expect(look(file, (db) => [db.revision, db.check().problems])).toEqual([1, []]);
    }
  });

  it('is waited for by a follower that lasts, and passed by a new base', async () => {
    using feed = await feedOf(3);
    fs.rmSync(changesetIn(feed.target, 2));
    await using follower = follow(tempPath(), feed.target, { onWarning });
    await follower.reached(1);
    await feed.add('more', { newBase: true });
    await follower.reached(4);
    expect(warnings.at(-1)).toMatch(/changeset 2 is missing .* again from a base/);
  });

  it.each([
    ['a part is missing', ({ target }) => fs.rmSync(filesIn(path.join(target, 'bundles'))[0])],
    ['a part is damaged', ({ target }) => flipBit(filesIn(path.join(target, 'bundles'))[0])],
    ['it is damaged', ({ target }) => flipBit(changesetIn(target, 2))],
  ])('is passed by a later base if %s', async (_, harm) => {
    using feed = await feedOf(1);
    await feed.add(new Uint8Array(300_000));
    await feed.add('more', { newBase: true });
    const file = await restore(feed.target, { until: 1 });
    harm(feed);
    expect(look(await restore(feed.target, {}, file), contentsOf)).toEqual(contentsOf(feed.db));
    expect(warnings).toEqual([expect.stringMatching(/changeset 2 .* again from a base/)]);
  });

  it('is passed by the base that stands for it', async () => {
    using feed = await feedOf(1);
    const file = await restore(feed.target);
    await feed.add('two', { newBase: true });
    await feed.add();
    fs.rmSync(changesetIn(feed.target, 2));
    expect(revisionOf(await restore(feed.target, {}, file))).toBe(3);
  });

  it.each([
    ['damaged', (file) => flipBit(file)],
    ['empty', (file) => fs.truncateSync(file)],
    ['repeated', (file, { target }) => fs.copyFileSync(changesetIn(target, 1), file)],
  ])('that is the last and %s is passed by its publisher, for every replica', async (_, harm) => {
    using feed = await feedOf(3);
    const files = [await restore(feed.target, { until: 1 }), await restore(feed.target), undefined];
    harm(changesetIn(feed.target, 3), feed);
    await feed.add();
    expect(warnings).toEqual([expect.stringMatching(/changeset 3 .* database is sent again/)]);
    for (const file of files)
      expect(look(await restore(feed.target, {}, file), contentsOf)).toEqual(contentsOf(feed.db));
    expect(revisionOf(await restore(feed.target, { until: 2 }))).toBe(2);
  });

  it('gets its base also if the publisher that passed it ended first', async () => {
    using feed = await feedOf(3);
    flipBit(changesetIn(feed.target, 3));
    await publish(feed.db, feed.target, { onWarning }).close();
    await feed.add();
    expect(look(await restore(feed.target), contentsOf)).toEqual(contentsOf(feed.db));
  });

  it('that is the last is passed only by a takeover, if it may be a fence', async () => {
    using feed = await feedOf(2);
    const [promoted, other] = [await restore(feed.target), await restore(feed.target)];
    await promote(promoted, feed.target);
    await restore(feed.target, {}, other);
    flipBit(changesetIn(feed.target, 3));
    await expect(feed.add()).rejects.toMatchObject(
      failure('CORRUPT', /changeset 3 .* is damaged.*--take-over/),
    );
    expect(fs.existsSync(changesetIn(feed.target, 4))).toBe(false);
    using db = open(promoted);
    await publishOnce(db, feed.target);
    await expect(feed.add()).rejects.toMatchObject(failure('LOCKED', /has taken over/));

    flipBit(changesetIn(feed.target, 4));
    for (const file of filesIn(path.join(feed.target, 'bundles'))) fs.rmSync(file);
    await feed.add('back', { takeOver: true });
    expect(look(await restore(feed.target, {}, other), contentsOf)).toEqual(contentsOf(feed.db));
    await expect(publishOnce(db, feed.target)).rejects.toMatchObject({ code: 'LOCKED' });
  });

  it('that is the last stops nobody if a base stands for it', async () => {
    using feed = await feedOf(1);
    await feed.add('two', { newBase: true });
    flipBit(changesetIn(feed.target, 2));
    expect(await promote(await restore(feed.target), feed.target)).toBe(2);
  });

  it('is refused if the target lost the one that the replica has', async () => {
    using feed = await feedOf(3);
    const file = await restore(feed.target);
    fs.rmSync(changesetIn(feed.target, 3));
    await expect(restore(feed.target, {}, file)).rejects.toThrow(
      /has changeset 3, which is missing/,
    );
    for (const _ of ['in its place', 'after it']) {
      await feed.add();
      await expect(restore(feed.target, {}, file)).rejects.toThrow(/does not continue the history/);
    }
    expect(look(await restore(feed.target), contentsOf)).toEqual(contentsOf(feed.db));
  });
});

describe('a publisher', () => {
  it('sends little after a restart, though every leaf has moved', async () => {
    const [target, random] = [tempFolder(), new Random(testSeed)];
    using db = open(tempPath(), { durability: 'relaxed' });
    const maps = [db.tree('t'), db.hashMap('h'), db.tree('c', { key: DESCENDING })];
    db.write((tx) => {
      for (const key of random.shuffled([...Array(2500).keys()]))
        for (const map of maps) map.in(tx).set(2 * key, 'x'.repeat(100));
    });
    expect(await publishOnce(db, target)).toBeGreaterThan(750_000);
    for (const map of maps) map.set(random.below(5000), 'new').delete(2 * random.below(2500));
    db.rename('h', 'renamed');
    await db.compact();
    expect(await publishOnce(db, target)).toBeLessThan(25_000);
    expect(await publishOnce(db, target)).toBeLessThan(1000);
    expect(look(await restore(target), contentsOf)).toEqual(contentsOf(db));
  });

  it('trims only behind a base that is old enough and sound', async () => {
    let nowMs = 1e12;
    jest.spyOn(Date, 'now').mockImplementation(() => nowMs);
    using feed = await feedOf(2);
    const [retainMs, behind] = [10_000, await restore(feed.target, { until: 1 })];
    const oldest = () => parseInt(path.basename(filesIn(path.join(feed.target, 'changes'))[0]));
    await feed.add('three', { retainMs, newBase: true });
    nowMs += retainMs - 1;
    await feed.add('four', { retainMs });
    expect(oldest()).toBe(1);

    const part = filesIn(path.join(feed.target, 'bundles')).at(-1);
    flipBit(part);
    expect(revisionOf(await restore(feed.target))).toBe(4);
    expect(warnings.pop()).toMatch(/is damaged, so an earlier base was used/);
    nowMs++;
    await feed.add('five', { retainMs });
    expect([oldest(), warnings.pop()]).toEqual([1, expect.stringMatching(/nothing is trimmed/)]);

    nowMs += retainMs;
    await publishOnce(feed.db, feed.target, { retainMs });
    expect([oldest(), fs.existsSync(part)]).toEqual([5, false]);
    expect(look(await restore(feed.target, {}, behind), contentsOf)).toEqual(contentsOf(feed.db));
  });

  it("keeps off another database's target, unless it is to take over", async () => {
    using feed = await feedOf(2);
    const file = await restore(feed.target);
    const running = publish(feed.db, feed.target);
    await running.caughtUp();
    using other = open();
    other.deque('jobs').push(1);
    const refusal = failure('LOCKED', /published by another database/);
    await expect(publishOnce(other, feed.target)).rejects.toMatchObject(refusal);
    await publishOnce(other, feed.target, { takeOver: true });
    await expect(running.close()).rejects.toMatchObject(failure('LOCKED', /has taken over/));
    expect(look(await restore(feed.target, {}, file), contentsOf)).toEqual(contentsOf(other));
  });

  it('keeps what it took over for the whole retention, however old its own data is', async () => {
    let nowMs = 1e12;
    jest.spyOn(Date, 'now').mockImplementation(() => nowMs);
    using feed = await feedOf(1);
    using other = open();
    nowMs += 1000;
    for (const job of [1, 2]) other.deque('jobs').push(job);
    nowMs += 1e9;
    await publishOnce(other, feed.target, { takeOver: true });
    const file = await restore(feed.target, { until: new Date(nowMs - 1) });
    expect(look(file, contentsOf)).toEqual(contentsOf(feed.db));
  });

  it('keeps what a look-alike under the same receipt replaced for the whole retention', async () => {
    let nowMs = 1e12;
    jest.spyOn(Date, 'now').mockImplementation(() => nowMs);
    using feed = await feedOf(1);
    const [file, replaced] = [await restore(feed.target), contentsOf(feed.db)];
    using other = open();
    nowMs += 1000;
    for (const key of [1, 2]) other.tree('t').set(key, 'other text');
    feed.db.close();
    fs.writeFileSync(feed.file, other.toBytes());
    using db = open(feed.file);
    const [retainMs, committed] = [10_000, new Date(nowMs)];
    for (const laterMs of [1e9, retainMs - 1]) {
      nowMs += laterMs;
      await publishOnce(db, feed.target, { retainMs });
      expect(look(await restore(feed.target, { until: 1 }), contentsOf)).toEqual(replaced);
    }
    expect(look(await restore(feed.target, {}, file), contentsOf)).toEqual(contentsOf(db));
    nowMs++;
    await publishOnce(db, feed.target, { retainMs });
    expect(fs.existsSync(changesetIn(feed.target, 1))).toBe(false);
    expect(revisionOf(await restore(feed.target, { until: committed }))).toBe(db.revision);
  });

  it.each([1, 2])('warns of a look-alike at revision %i that is older', async (revision) => {
    let nowMs = 1e12;
    jest.spyOn(Date, 'now').mockImplementation(() => nowMs++);
    using other = open();
    while (other.revision < revision) other.write((tx) => void tx.tree('t').set(other.revision, 0));
    using feed = await feedOf(1);
    feed.db.close();
    fs.writeFileSync(feed.file, other.toBytes());
    using db = open(feed.file);
    await publishOnce(db, feed.target);
    expect(warnings).toEqual([expect.stringMatching(/If it is another database/)]);
    expect(look(await restore(feed.target), contentsOf)).toEqual(contentsOf(db));
  });

  it('is fenced out by a promotion that took the number of a lost changeset', async () => {
    using feed = await feedOf(1);
    const file = await restore(feed.target);
    const old = publish(feed.db, feed.target, { intervalMs: 1e6, onWarning });
    await old.caughtUp();
    fs.rmSync(changesetIn(feed.target, 2));
    await promote(file, feed.target);
    jest.spyOn(Date, 'now').mockReturnValue(Date.now() + 5000);
    feed.db.tree('t').set('too late', 0);
    await expect(old.close()).rejects.toMatchObject(failure('LOCKED', /has taken over/));
    expect(fs.existsSync(changesetIn(feed.target, 3))).toBe(false);
  });

  it('leaves a running one of the same database alone, and outlives its receipt', async () => {
    using feed = await feedOf(1);
    const running = publish(feed.db, feed.target);
    await running.caughtUp();
    await expect(publishOnce(feed.db, feed.target)).rejects.toThrow(/is being published/);
    await running.close();
    const receipts = filesIn(path.dirname(feed.file)).filter((file) => /receipt/.test(file));
    expect(receipts).toHaveLength(1);
    flipBit(receipts[0]);
    await expect(feed.add()).rejects.toThrow(/its receipt is lost/);
    await feed.add('again', { takeOver: true });
    expect(warnings[0]).toMatch(/the receipt .* is damaged/);
    expect(look(await restore(feed.target), contentsOf)).toEqual(contentsOf(feed.db));
  });

  it('stops loudly if its file is replaced, or its database closed', async () => {
    using feed = await feedOf(1);
    using reader = open(feed.file, { readOnly: true });
    const publisher = publish(reader, feed.target);
    await publisher.caughtUp();
    if (process.platform !== 'win32') {
      fs.writeFileSync(`${feed.file}.new`, feed.db.toBytes());
      fs.renameSync(`${feed.file}.new`, feed.file);
      await expect(publisher.close()).rejects.toThrow(/removed or replaced/);
    } else await publisher.close();

    using db = open();
    const told = new Promise((resolve) => publish(db, tempFolder(), { onWarning: resolve }));
    db.close();
    expect(await told).toMatch(/the publisher of memory has stopped: .*closed/);
  });

  it('makes no file that more users can read than its source', async () => {
    if (process.platform === 'win32') return;
    using feed = await feedOf(0);
    fs.chmodSync(feed.file, 0o600);
    await feed.add(new Uint8Array(300_000));
    const receipts = filesIn(path.dirname(feed.file)).filter((file) => /receipt/.test(file));
    const files = [...filesIn(feed.target), receipts[0], await restore(feed.target)];
    expect(new Set(files.map((file) => fs.statSync(file).mode & 0o777))).toEqual(new Set([0o600]));
  });
});

describe('encryption', () => {
  const key = new Uint8Array(32).fill(5);

  it('shows the target no plain data, also after a promotion', async () => {
    using feed = await feedOf(1, { key });
    feed.db.write((tx) => void tx.tree('plain name').set('plain key', 'plain text'.repeat(40_000)));
    await feed.add('plain text', { newBase: true });
    const [first, second] = [
      await restore(feed.target, { key }),
      await restore(feed.target, { key }),
    ];
    expect(await promote(first, feed.target, { key })).toBe(3);
    using db = open(first, { key });
    db.tree('t').set(0, 'plain text');
    expect(await publishOnce(db, feed.target)).toBeLessThan(1000);
    await restore(feed.target, { key }, second);
    expect(look(second, contentsOf, { key })).toEqual(contentsOf(db));
    const files = [feed.target, path.dirname(first), path.dirname(second)].flatMap(filesIn);
    expect(files.filter((file) => fs.readFileSync(file).includes('plain'))).toEqual([]);
  });

  it('needs the right secret, and takes nothing plain with one', async () => {
    using sealed = await feedOf(1, { key });
    using plain = await feedOf(1);
    const file = tempPath();
    for (const [{ target }, secret] of [
      [sealed, {}],
      [sealed, { key: new Uint8Array(32) }],
      [plain, { key }],
    ])
      await expect(restore(target, secret, file)).rejects.toMatchObject({ code: 'WRONG_KEY' });
    expect(fs.readdirSync(path.dirname(file))).toEqual([]);
  });
});

describe('the calls', () => {
  it.each([
    [(db) => publish(db.snapshot(), 'x'), /takes an open database/],
    [(db) => publish(db, undefined), /a target is the path of a folder/],
    [(db) => publish(db, tempFolder(), { retain: 1 }), /"retain" is not one of/],
    [(db) => publish(db, tempFolder(), { intervalMs: -1 }), /intervalMs must be/],
    [() => follow('nats://a:secret@host/x', 'replica.db'), /^the replica's path comes first/],
    [() => follow(tempPath(), tempFolder(), { until: new Date(NaN) }), /until must be/],
  ])('refuse a bad argument: %#', (call, pattern) => {
    using db = open();
    expect(() => call(db)).toThrow(expect.objectContaining(failure('INVALID', pattern)));
  });

  it('settle every promise when the work ends', async () => {
    using feed = await feedOf(1);
    const [stop, file] = [new AbortController(), tempPath()];
    const follower = follow(file, feed.target);
    const never = follower.reached(2).catch((error) => error);
    await follower.caughtUp();
    await expect(promote(file, feed.target)).rejects.toMatchObject(failure('LOCKED', /stop it/));
    await follower.close();
    expect(await never).toMatchObject(failure('CLOSED', /ended at revision 1/));
    await expect(follower.caughtUp()).rejects.toMatchObject({ code: 'CLOSED' });
    const waiting = follow(tempPath(), tempFolder(), { signal: stop.signal, onWarning });
    stop.abort('enough');
    await expect(waiting.done).rejects.toBe('enough');
    await expect(restore(tempFolder())).rejects.toThrow(/nothing is published/);
  });
});
