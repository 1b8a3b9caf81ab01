import { inspect } from 'node:util';
import { open } from '..';
import { failure } from './collections.fixture';

const KINDS = ['tree', 'table', 'hashMap', 'treeSet', 'hashSet', 'deque'] as const;

test('nothing that a user holds shows the engine, which knows the key, to a logger', () => {
  const db = open({ key: new Uint8Array(32) });
  const handles = KINDS.map((kind) => db[kind as 'tree'](kind));
  const [tree, table] = [db.tree('tree'), db.table('table')];
  const scans = [tree.entries(), tree.keys(), tree.values(), table.distinctKeys()];
  const others = [tree.cursor(), table.cursor(), db.snapshot(), db.begin()];
  for (const held of [db, ...handles, ...scans, ...others]) {
    expect(JSON.stringify(held)).not.toMatch(/scope|settings|manager/);
    expect(inspect(held, { customInspect: false })).not.toMatch(/scope|settings|manager/);
  }
  db.close();
});

test('a misused handle says what the call takes', () => {
  const [db, other] = [open(), open()];
  const tree = db.tree('users');
  expect(() => tree.diff(1 as never, 2 as never)).toThrow(failure('INVALID', /two snapshots/));
  expect(() => other.read((snapshot) => tree.in(snapshot))).toThrow(
    failure('INVALID', /"users" comes from another open\(\)/),
  );
});

test('a table does not blame the key for a value that it cannot sort', () => {
  const table = open().table<string, unknown>('byCity');
  expect(() => table.add('Paris', {})).toThrow(failure('INVALID', /"byCity" sorts its values/));
  expect(() => table.add({} as never, 1)).toThrow(failure('INVALID', /^in "byCity": an object/));
});
