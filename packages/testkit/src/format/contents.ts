// What the golden files hold, in the order of iteration. Frozen with them: only add to it.
import { type Codec, codecs, type Collections, type OpenOptions } from '@treering/db';
import { times } from './reader/bytes';
import type { Collection } from './reader/file';
import { VIEWS } from './reader/values';

export interface Planned extends Collection {
  options?: object;
}
export interface Golden {
  name: string;
  options: OpenOptions;
  /** The collections after each commit. */
  plan: (revision: number) => Planned[];
  end?: 'unclean' | 'torn';
}

const bytes = (length: number): Uint8Array => Uint8Array.from(times(length, (i) => i % 251));
const numbered = (values: unknown[]): unknown[] => values.map((value, i) => [i, value]);
const doubled = (values: unknown[]): unknown[] => values.map((value) => [value, value]);

const KEYS = [
  false,
  true,
  -Infinity,
  -300.25,
  -1,
  0,
  1.5,
  300,
  2 ** 40,
  2 ** 47,
  -(2n ** 2100n),
  -1n,
  0n,
  256n,
  '',
  'a\0',
  'k'.repeat(700),
  'é😀',
  new Date(-5),
  new Date(1e12),
  Uint8Array.of(0, 0, 1),
  [],
  ['a\0\x01', [1, Uint8Array.of(0)], true],
];

function values(): unknown[] {
  const cycle: unknown[] = [1];
  cycle.push({ cycle });
  return [
    null,
    true,
    false,
    0,
    63,
    64,
    256,
    65_536,
    2 ** 32,
    -1,
    -33,
    -129,
    -32_769,
    0.1,
    NaN,
    -0,
    1n,
    2n ** 63n,
    -(2n ** 70n),
    '',
    's'.repeat(40),
    's'.repeat(300),
    '\ud800',
    '\ufeffa',
    bytes(3),
    [bytes(3), bytes(300)],
    Buffer.from('buffer'),
    [undefined],
    times(20, (i) => i),
    { id: 1, ok: true },
    {},
    { 1: 'digit' },
    Object.fromEntries(times(70, (i) => [`n${i}`, i])),
    times(40, (i) => ({ [`shape${i}`]: i })),
    new Date(1000),
    new Date(1e12 + 1),
    new Date(-1001),
    new Date(NaN),
    new Map<unknown, unknown>([[{ a: 1 }, new Set([5, 'x'])]]),
    JSON.parse('{"__proto__":1}'),
    Object.assign(Object.create(null), { a: 1 }),
    /é+/giu,
    cycle,
    [Buffer.of(1), bytes(2), bytes(8).buffer],
    VIEWS.map((View) => new View(bytes(8).buffer as ArrayBuffer)),
  ];
}

const SAMPLES = {
  boolean: [false, true],
  bytes: [bytes(0), bytes(3)],
  float64: [-Infinity, -1.5, -0, 0, 2.5],
  int32: [-(2 ** 31), -1, 7],
  int64: [-(2n ** 63n), 0n, 5n],
  json: ['a', [1], { a: null }],
  string: ['', 'a', 'é'],
  uint32: [0, 2 ** 32 - 1],
};

const descending: Codec<Uint8Array> = {
  id: 'descending/1',
  encode: (value) => value,
  decode: (value) => new Uint8Array(value),
  compare: (a, b) => Buffer.compare(b, a),
};

/** Eight bytes whose MurmurHash3 under seed 0 is `hash`: the function, run backwards. */
function keyWithHash(hash: number, first: number): Uint8Array {
  const rotate = (x: number, by: number): number => (x << by) | (x >>> (32 - by));
  const { imul } = Math;
  let h = imul(hash ^ (hash >>> 16), 0x7ed1b41d);
  h = imul(h ^ (h >>> 13) ^ (h >>> 26), 0xa5cb9243);
  h = rotate(imul((h ^ (h >>> 16) ^ 8) - 0xe6546b64, 0xcccccccd), 19);
  h ^= imul(rotate(imul(rotate(imul(first, 0xcc9e2d51), 15), 0x1b873593), 13), 5) + 0xe6546b64;
  const key = Buffer.alloc(8);
  key.writeInt32LE(first);
  key.writeInt32LE(imul(rotate(imul(h, 0x56ed309b), 17), 0xdee13bb1), 4);
  return new Uint8Array(key);
}

function small(revision: number): Planned[] {
  return [
    { name: 'counter', kind: 'tree', items: [['revision', { revision }]] },
    {
      name: 'large',
      kind: 'hashMap',
      items: [
        ['bytes', bytes(5000)],
        ['small', 1],
      ],
    },
  ];
}

function everything(revision: number): Planned[] {
  const down = [3, 2, 0].map((byte) => Uint8Array.of(byte));
  return [
    ...small(revision),
    ...Object.entries(SAMPLES).map(([id, samples]): Planned => {
      const codec = codecs[id as keyof typeof SAMPLES];
      return {
        name: `codec ${id}`,
        kind: 'tree',
        options: { key: codec, value: codec },
        items: doubled(samples),
      };
    }),
    { name: 'keys', kind: 'treeSet', items: KEYS },
    { name: 'values', kind: 'tree', items: numbered(values()) },
    { name: 'deep', kind: 'tree', items: times(400, (i) => [i, `value ${i}`.padEnd(30)]) },
    { name: 'empty é', kind: 'tree', items: [] },
    {
      name: 'table',
      kind: 'table',
      items: ['', 'a', 'a\0', 'a\0\0b'].flatMap((key) => [
        [key, 1],
        [key, 'x'],
      ]),
    },
    {
      name: 'custom tree',
      kind: 'tree',
      options: { key: descending, value: descending },
      items: doubled(down),
    },
    {
      name: 'custom table',
      kind: 'table',
      options: { key: descending, value: descending },
      items: down.flatMap((key) => down.map((value) => [key, value])),
    },
    { name: 'deque', kind: 'deque', options: { capacity: 9 }, items: ['front', { a: 1 }, 3] },
    {
      name: 'hash set',
      kind: 'hashSet',
      options: { hashSeed: 7, bucketEntries: 8 },
      items: times(30, (i) => i),
    },
    {
      name: 'collisions',
      kind: 'hashMap',
      options: { key: codecs.bytes, hashSeed: 0 },
      items: times(130, (i) => [
        keyWithHash(i < 120 ? 0x5a07c311 : 0x5a07c311 ^ (1 << (3 * (i - 120))), i),
        i,
      ]),
    },
    {
      name: 'compressed',
      kind: 'tree',
      options: { compress: true },
      items: numbered([1, 'ab'.repeat(500), 'z'.repeat(300_000)]),
    },
  ];
}

const chunked = (revision: number): Planned[] => [
  ...small(revision),
  { name: 'chunked', kind: 'tree', options: { value: codecs.bytes }, items: [[0, bytes(263_000)]] },
];

export const COMMITS = 4;
export const GOLDEN: Golden[] = [
  { name: 'everything', options: { pageBytes: 512, keepRevisions: 2 }, plan: everything },
  { name: 'chunked', options: { pageBytes: 4096 }, plan: chunked },
  { name: 'password', options: { pageBytes: 512, password: 'cafe\u0301' }, plan: small },
  { name: 'key', options: { pageBytes: 512, key: bytes(32), keepRevisions: 2 }, plan: small },
  { name: 'unclean', options: { pageBytes: 512 }, plan: small, end: 'unclean' },
  { name: 'torn', options: { pageBytes: 512 }, plan: small, end: 'torn' },
];

/** What `restored.db` holds. The first release's `restore` gave all its nodes the record kind 0. */
export const RESTORED: Planned[] = [
  { name: 'tree', kind: 'tree', items: times(400, (i) => [i, `value ${i}`.padEnd(30)]) },
  { name: 'hash map', kind: 'hashMap', items: times(100, (i) => [`key ${i}`, { i }]) },
  { name: 'large', kind: 'tree', items: [['bytes', bytes(5000)]] },
];

export interface LoggedGolden {
  name: string;
  options: OpenOptions;
  commits: number;
  /** Whether only the first half of the last entry reached the disk. */
  isTorn?: boolean;
}

/** Files whose writer was killed while it had a log. */
export const LOGGED: LoggedGolden[] = [
  { name: 'log', options: { pageBytes: 512 }, commits: 150 },
  { name: 'log-key', options: { pageBytes: 1024, key: bytes(32) }, commits: 150 },
  { name: 'log-torn', options: { pageBytes: 512 }, commits: 150, isTorn: true },
];

/** Each revision adds a row. Some rows go again at once, and some when they are long in the trees. */
export function logged(revision: number): Planned[] {
  const lifeOf = (row: number): number => [70, 1, Infinity, Infinity][row % 4]!;
  const rows = times(80 + revision, (row) => row).filter(
    (row) => row + lifeOf(row) >= 80 + revision,
  );
  const keys = rows.map((row) => (row * 37) % 1009).sort((a, b) => a - b);
  const counter = revision < 149 ? { revision } : { revision, shapeOnlyInLog: true };
  return [
    { name: 'counter', kind: 'tree', items: [['revision', counter]] },
    { name: 'tree é', kind: 'tree', items: keys.map((key) => [key, { key }]) },
    { name: 'table', kind: 'table', items: keys.map((key) => [key >> 6, key]) },
    { name: 'hash map', kind: 'hashMap', items: keys.map((key) => [`key ${key}`, key]) },
    { name: 'tree set', kind: 'treeSet', items: keys },
    { name: 'hash set', kind: 'hashSet', items: keys },
    { name: 'deque', kind: 'deque', items: times(30, (at) => revision + at) },
    {
      name: 'compressed',
      kind: 'tree',
      options: { compress: true },
      items: [[revision % 2, `${revision} `.repeat(100)]],
    },
    { name: 'early', kind: 'tree', items: [['revision', Math.min(revision, 20)]] },
  ];
}

/** What `attached.db` holds in "users", under the keys 0, 1 and 2. */
export const USERS = [
  { email: 'gone@x', home: { country: 'FR', city: 'Lyon' }, tags: ['a'] },
  { email: 'ada\0@x', home: { country: 'FR', city: 'Albi' }, tags: ['b', 'a', 'b'] },
  { email: 'bo@x', home: { country: 'UK', city: null }, tags: [] },
];
export const DEADLINES = [new Date(1000), new Date(2 ** 50), undefined];

/** The calls that the tests make, whichever kind a collection is. */
interface Handle extends Iterable<unknown> {
  set(...entry: unknown[]): unknown;
  add(...entry: unknown[]): unknown;
  delete(...entry: unknown[]): unknown;
  pushFront(item: unknown): unknown;
}

export function handleOf(scope: object, { kind, name, options }: Planned): Handle {
  return ((scope as Collections)[kind] as (name: string, options?: object) => unknown).call(
    scope,
    name,
    options,
  ) as Handle;
}
