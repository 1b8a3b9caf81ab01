import { inspect } from 'node:util';
import { codecs } from '@treering/core';
import { open } from '../open';
import { scopeOf } from '../session/scope';
import { openSmall, upTo } from './collections.fixture';

describe('console.log', () => {
  test('shows each kind in a line', () => {
    const db = open();
    db.table('t').addAll('k', [1, 2]);
    db.deque('d', { capacity: 9 }).push(...upTo(7));
    const shown = [
      db.tree('m').set('ada', { born: 1815 }),
      db.hashMap('h').set(1, null),
      db.table('t'),
      db.treeSet('s').add('a'),
      db.hashSet('hs').add('a'),
      db.deque('d'),
      db.tree('empty'),
    ];
    expect(shown.map((collection) => inspect(collection))).toEqual([
      'tree "m" (1 entry) { "ada" => {born: 1815} }',
      'hashMap "h" (1 entry) { 1 => null }',
      'table "t" (2 pairs) { "k" => 1, "k" => 2 }',
      'treeSet "s" (1 key) { "a" }',
      'hashSet "hs" (1 key) { "a" }',
      'deque "d" (7 items, at most 9) { 0, 1, 2, 3, 4, … 2 more }',
      'tree "empty" (0 entries) {}',
    ]);
  });

  test('does not read a large value', () => {
    const files = open().tree('f', { value: codecs.bytes }).set('k', new Uint8Array(1e6));
    expect(inspect(files)).toBe('tree "f" (1 entry) { "k" => <1000000 bytes stored> }');
  });

  test('shows a database, a snapshot and a transaction, open or ended', () => {
    const db = open();
    db.tree('m').set(1, 1);
    const [snapshot, tx] = [db.snapshot(), db.begin()];
    expect(inspect(db)).toMatch(/^Database .* at revision 2 \{ tree "m" \(1 entry\) \}$/);
    expect(inspect(snapshot)).toBe('Snapshot of revision 2 { tree "m" (1 entry) }');
    expect(inspect(tx)).toBe('Transaction { tree "m" (1 entry) }');
    tx.commit();
    expect(inspect(tx)).toBe('[the transaction has been committed]');
    db.close();
    for (const ended of [db, snapshot]) expect(inspect(ended)).toMatch(/is closed/);
  });

  test('never throws', () => {
    const db = open();
    const render = (): string => {
      throw new Error('cannot draw');
    };
    const tree = db.tree('m', { value: { ...codecs.string, render } }).set(1, 'a');
    expect(inspect(tree)).toBe('tree "m" (1 entry) { 1 => [cannot draw] }');
    db.drop('m');
    expect(inspect(tree)).toMatch(/^tree "m" \[there is no collection/);
    db.close();
    expect(inspect(tree)).toMatch(/^tree "m" \[the database .* is closed/);
  });
});

describe('dump', () => {
  test('draws the nodes, and a change renews only its own path', () => {
    const db = openSmall();
    const tree = db.tree<string, string>('m', { key: codecs.string, value: codecs.string });
    const value = 'x'.repeat(190);
    db.write((tx) => ['ant', 'bee', 'cat'].forEach((key) => tree.in(tx).set(key, value)));
    tree.set('cat', value.toUpperCase());
    expect(
      tree
        .dump()
        .replace(/"(x|X)+…"/g, '$1')
        .replace(/\d+ bytes/g, 'n')
        .split('\n'),
    ).toEqual([
      'tree "m" (3 entries)',
      'branch r3 (3 entries, n)',
      '├─ leaf r2 (2 entries, n)',
      '│  ├─ "ant" => x',
      '│  └─ "bee" => x',
      "└─ ≥ 'c' leaf r3 (1 entry, n)",
      '   └─ "cat" => X',
    ]);
  });

  test.each([
    ['tree', /branch r\d/, /leaf r\d/],
    ['hashMap', /directory r\d/, /≥ #[0-9a-f]+ bucket r\d/],
  ] as const)('is bounded for a large %s', (kind, inner, outer) => {
    const db = openSmall();
    db.write((tx) => upTo(5000).forEach((key) => tx[kind]('m').set(key, `value ${key}`)));
    const { records } = scopeOf(db)!.store.nodes;
    db.clearCache();
    const before = records.recordsRead;
    const text = db[kind]('m').dump();
    expect(records.recordsRead - before).toBeLessThanOrEqual(62);
    expect(text.split('\n').length).toBeLessThan(400);
    for (const part of [inner, outer, /(\d+) => "value \1"/, /… \d+ more/]) {
      expect(text).toMatch(part);
    }
  });

  test('uses renderers, and lets no control character through', () => {
    const db = openSmall();
    const nasty = '\x1b[2J\r\x9b\u202e';
    const value = { ...codecs.string, render: (text: string) => `«${text}»` };
    const table = db.table<string, string>(nasty, { value });
    for (const key of upTo(9))
      table.addAll(
        nasty + key,
        upTo(40).map((n) => nasty + n),
      );
    for (const text of [table.dump(), inspect(table), inspect(db)]) {
      expect(text.replaceAll('\n', '')).not.toMatch(/[\p{Cc}\p{Cf}]/u);
    }
    expect(table.dump()).toMatch(/«\\u001b\[2J.*≥ '0\\x1b\[2J/s);
  });
});
