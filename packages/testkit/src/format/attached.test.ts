import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { open } from '@treering/db';
import { tempPath } from '../temp';
import { DEADLINES, USERS } from './contents';
import { readFile } from './reader/file';
import { splitPair } from './reader/keys';
import { decode } from './reader/values';
import { writeAttached } from './write-golden';

const golden = readFileSync(join(__dirname, 'golden', 'attached.db'));
const keyOf = (bytes) => decode('key', Buffer.from(bytes), []);
const timeOf = (bytes) => Number(BigInt(`0x${Buffer.from(bytes).toString('hex', 0, 7)}`));

test('attached is the file that was frozen', () => {
  expect(createHash('sha256').update(golden).digest('hex')).toBe(
    '9c79448604c8ed7769d3f0c5673bd066e920b2e85ad34c2db64548fac1f454f1',
  );
});

test.each([
  ['as it was frozen', () => golden],
  ['as the engine writes it today', () => writeAttached(tempPath())],
])('it reads as the format pages say, %s', (_, load) => {
  const [sessions, users] = readFile(load()).collections.map(({ attached }) => attached);
  expect(users.declarations[0][1]).toEqual({
    ttlMs: null,
    indexes: [
      { name: 'email', on: 'email', unique: true, multi: false, version: 0 },
      { name: 'place', on: ['home.country', 'home.city'], unique: false, multi: false, version: 0 },
      { name: 'size', unique: false, multi: false, version: 3 },
      { name: 'tags', on: 'tags', unique: false, multi: true, version: 0 },
    ],
  });
  expect(
    users['index email'].map(([key, id]) => [keyOf(splitPair(Buffer.from(key))[0]), id]),
  ).toEqual([
    ['ada\0@x', 1],
    ['bo@x', 2],
    ['gone@x', 0],
  ]);
  expect(users['index place']).toEqual([
    [['FR', 'Albi'], 1],
    [['FR', 'Lyon'], 0],
  ]);
  expect(users['index tags']).toEqual([
    ['a', 0],
    ['a', 1],
    ['b', 1],
  ]);
  expect(users['index size']).toEqual([
    [4, 2],
    [6, 0],
    [6, 1],
  ]);
  const due = [
    [0, 1000],
    [1, 2 ** 50],
  ];
  expect(users.deadlines.map(([key, time]) => [keyOf(key), timeOf(time)])).toEqual(due);
  expect(users.schedule.map((both) => [keyOf(both.subarray(7)), timeOf(both)])).toEqual(due);
  expect(sessions['index user']).toEqual([[1, 's']]);
  expect(keyOf(sessions.deadlines[0][0].subarray(4))).toBe('s');
});

test('it opens in the engine, and takes a write', () => {
  using db = open(golden, { readOnly: false });
  const size = { key: ({ email }) => email.length, version: 3 };
  const { revision } = db;
  const users = db.tree('users', { indexes: { size } });
  expect([db.revision, users.expiresAt(1)]).toEqual([revision, DEADLINES[1]]);
  expect([...users.index('place')]).toEqual([[1, USERS[1]]]);
  expect(db.hashMap('sessions').index('user').get(1)).toEqual({ user: 1 });
  users.set(3, USERS[0]);
  expect([[...users.index('size').keys()], db.check().problems]).toEqual([[2, 1, 3], []]);
});
