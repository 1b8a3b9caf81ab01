import { createHash } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { open } from '@treering/db';
import { inspectFile } from '@treering/upkeep';
import { tempPath } from '../temp';
import {
  COMMITS,
  type Golden,
  GOLDEN,
  handleOf,
  logged,
  LOGGED,
  type Planned,
  RESTORED,
} from './contents';
import { type Collection, KINDS, readFile } from './reader/file';
import { writeGolden, writeLogged } from './write-golden';

// Users have files like these. If a test here fails, mend the engine: never remake a file.
const SHA256: Record<string, string> = {
  chunked: '864686bdab74d48bd18e31e2029e06b0023290694a49e14aaa6aa88fce8a1d93',
  everything: 'c02d6f809c00daf40967d2e6976fbcbb32d575dcdace9275913ac43afd51d164',
  key: '715539b31b7011082a5010aabc98981565cf21a21ea21a33e372620f8680217a',
  log: 'b360908a06dc577e250127c531c7bb5cdbbe5d5ab657aaa84b5e4604598eb57b',
  'log-key': 'f2dc0766a4a8f817a8054f049dd013ade053226cb113189410d9fe0753ee7791',
  'log-torn': '300272e86f37047cabfddb38f33af620f9668ac5d6fecdfdabd4d42608e4a793',
  password: '803c0f40ad02ad4d125d1ef6ca87ed211c93246d64a6fea77c89327d9a417dd4',
  restored: '758be591c49f6d1d331a90f3be6de186ce46cd36c849aa01669f274b960f51c8',
  torn: '008820def24ffa5e5022d2342bb09a1b7383ff6d9286f3ab3a2f99e20c2a2405',
  unclean: '5c931991219e3ccb88dde5b086eeb7bea7095ffdacb0a3f996e8faa4354d588b',
};

const load = (name: string) => readFileSync(join(__dirname, 'golden', `${name}.db`));
const lastOf = (golden: Golden) => (golden.end === 'torn' ? COMMITS - 1 : COMMITS);

// Text tells -0, classes, prototypes and cycles apart, and does not mind jest's realms.
function shown(collections: Collection[]) {
  const whole = {
    depth: null,
    maxArrayLength: null,
    maxStringLength: null,
    breakLength: Infinity,
    compact: true,
  };
  return Object.fromEntries(
    collections.map(({ name, kind, items }) => {
      const lines = items.map((item) => inspect(item, whole));
      return [name, { kind, lines: kind.startsWith('hash') ? lines.sort() : lines }];
    }),
  );
}

function expectPlanned(scope: object, plan: Planned[]) {
  const found = plan.map((one) => ({ ...one, items: [...handleOf(scope, one)] }));
  expect(shown(found)).toEqual(shown(plan));
}

function expectRead(bytes: Buffer, golden: Golden) {
  const found = readFile(bytes, golden.options);
  expect([found.revision, found.clean]).toEqual([lastOf(golden), !golden.end]);
  expect(shown(found.collections)).toEqual(shown(golden.plan(found.revision)));
  expect(found.history.has('first')).toBe(true);
  if (golden.options.keepRevisions) expect(found.history.has(COMMITS - 1)).toBe(true);
  for (const [name, collections] of found.history)
    expect(shown(collections)).toEqual(shown(golden.plan(typeof name === 'number' ? name : 1)));
}

test.each([...[...GOLDEN, ...LOGGED].map(({ name }) => name), 'restored'])(
  '%s is the file that was frozen',
  (name) => {
    expect(createHash('sha256').update(load(name)).digest('hex')).toBe(SHA256[name]);
  },
);

describe.each(GOLDEN)('$name', (golden) => {
  test('reads as the format pages say', () => expectRead(load(golden.name), golden));

  test('reads the same when the engine writes it today', () =>
    expectRead(writeGolden(golden, tempPath()), golden));

  test('opens in the engine, takes a write and reopens', () => {
    const expectHolds = (scope: object, revision: number) =>
      expectPlanned(scope, golden.plan(revision));
    const path = tempPath();
    const secret = { key: golden.options.key, password: golden.options.password };
    writeFileSync(path, load(golden.name));
    let db = open(path, secret);
    expect(db.revision).toBe(lastOf(golden));
    expect(db.recovery !== undefined).toBe(golden.end !== undefined);
    expectHolds(db, lastOf(golden));
    for (const { revision } of db.revisions()) {
      const snapshot = db.snapshot(revision);
      expectHolds(snapshot, revision);
      snapshot.close();
    }
    expect(db.check().problems).toEqual([]);
    db.tree('counter').set('revision', { revision: 9 });
    db.close();
    db = open(path, secret);
    expectHolds(db, 9);
    expectHolds(db.snapshot('first'), 1);
    expect(db.check().problems).toEqual([]);
    db.close();
    expect(shown(readFile(readFileSync(path), secret).collections)).toEqual(shown(golden.plan(9)));
  });
});

describe.each(LOGGED)('$name', (golden) => {
  const { name, isTorn, commits } = golden;
  const [secret, last] = [{ key: golden.options.key }, isTorn ? commits - 1 : commits];

  function expectLogged(bytes: Buffer, revision: number, clean: boolean) {
    const found = readFile(bytes, secret);
    expect([found.revision, found.clean]).toEqual([revision, clean]);
    expect(shown(found.collections)).toEqual(shown(logged(revision)));
    expect(shown(found.history.get('first')!)).toEqual(shown(logged(1)));
    for (const { name, revision: changed } of found.collections)
      expect([name, changed]).toEqual([name, name === 'early' ? 20 : revision]);
    return found;
  }

  test('reads as the format pages say, and has every part of a log', () => {
    const { seen } = expectLogged(load(name), last, false);
    expect([...seen]).toEqual(
      expect.arrayContaining([
        ...KINDS.map((kind) => `logged ${kind}`),
        ...[2, 3, 4, 5].map((tag) => `edit ${tag}`),
        'closed segments',
        'finished lap',
        'cut inside a lap',
        'merged edit',
        'logged shapes',
      ]),
    );
    expect(seen.has('torn tail')).toBe(isTorn === true);
  });

  test('reads the same when the engine writes it today', () => {
    expectLogged(writeLogged({ ...golden, isTorn: false }, tempPath()), commits, false);
  });

  test('opens in the engine, and has no log once a writer has closed it', () => {
    const path = tempPath();
    writeFileSync(path, load(name));
    for (const { name, revision } of inspectFile(path, secret).collections)
      expect(revision).toBe(name === 'early' ? 20 : last);
    for (const readOnly of [true, false]) {
      using db = open(path, { ...secret, readOnly });
      expect(db.recovery).toMatchObject({
        revision: last,
        lostRevision: isTorn ? commits : undefined,
      });
      expectPlanned(db, logged(last));
      using first = db.snapshot('first');
      expectPlanned(first, logged(1));
      expect(db.check().problems).toEqual([]);
    }
    expectLogged(readFileSync(path), last, true);
  });
});

describe('restored', () => {
  test('has nodes of the wrong kind', () => {
    expect(() => readFile(load('restored'))).toThrow('record kind');
  });

  test('opens in the engine, reads whole and passes the check, also after a write', () => {
    const path = tempPath();
    writeFileSync(path, load('restored'));
    for (const round of [1, 2]) {
      using db = open(path);
      expectPlanned(db, RESTORED);
      expect(db.check().problems).toEqual([]);
      db.tree('tree').set(-round, 'passing').delete(-round);
    }
  });
});

test('the files hold every structure', () => {
  const seen = ['everything', 'chunked'].flatMap((name) => [...readFile(load(name)).seen]);
  expect(seen).toEqual(
    expect.arrayContaining([
      ...[0, 1, 2, 64, 65, 66, 67].map((level) => `level ${level}`),
      ...[0, 1, 2].map((form) => `compression ${form}`),
      'multi-page node',
      'large value',
      'chunked value',
      'copied pages',
    ]),
  );
});

test('the reader refuses a changed byte and a wrong key', () => {
  const damaged = load('chunked');
  damaged[100_000]! ^= 1;
  expect(() => readFile(damaged)).toThrow('checksum');
  const log = load('log');
  log[log.lastIndexOf('shapeOnlyInLog') - 1000]! ^= 1;
  expect(() => readFile(log)).toThrow(/synced entry|closed segment/);
  expect(() => readFile(load('key'), { key: new Uint8Array(32) })).toThrow('key check');
});
