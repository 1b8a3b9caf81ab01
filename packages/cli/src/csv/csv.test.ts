import fs from 'node:fs';
import { gunzipSync, gzipSync } from 'node:zlib';
import { codecs } from '@treering/db';
import { tempPath } from '@treering/testkit';
import fc from 'fast-check';
import {
  chunksOf,
  database,
  endless,
  fileWith,
  fillEveryKind,
  importFrom,
  inspect,
  output,
  sink,
  treering,
} from '../run.fixture';

const CLEAN = 'code,town,remark\n007,Århus,"10 €, “net”"\n1e3,Køge,"a ""b""\nc;d"\n';
const ENTRIES = [
  ['007', { code: '007', town: 'Århus', remark: '10 €, “net”' }],
  ['1e3', { code: '1e3', town: 'Køge', remark: 'a "b"\nc;d' }],
];
const separated = (by) => CLEAN.replace(/,(?! )/g, by);
const ending = (end) => CLEAN.replace(/\n(?!c;)/g, end);
const windows1252 = (text) =>
  Buffer.from(text.replace('€', '\x80').replace('“', '\x93').replace('”', '\x94'), 'latin1');

describe('a saved form gives the entries of the clean file', () => {
  test.each([
    ['as it is', CLEAN, ''],
    ['a mark before quotes', `\ufeff"code"${CLEAN.slice(4)}`, ''],
    ['UTF-16 with tabs', Buffer.from(`\ufeff${separated('\t')}`, 'utf16le'), ''],
    ['UTF-16BE without a mark', Buffer.from(CLEAN, 'utf16le').swap16(), ''],
    ['Windows-1252', windows1252(separated(';')), 'read as Windows-1252'],
    [
      'gzip in two members',
      Buffer.concat([CLEAN.slice(0, 9), CLEAN.slice(9)].map((part) => gzipSync(part))),
      '',
    ],
    ['CRLF and Ctrl-Z', `${ending('\r\n')}\x1a`, ''],
    ['CR, and none at the end', ending('\r').trim(), ''],
    ['bars', separated('|'), ''],
    ['a sep= line', `\ufeffsep=:\r\n${separated(':')}`, ''],
    ['a title', `Towns, by code\n\n${separated(';')}`, 'header is on line 3'],
    ['padded details', `"Towns\nof 2024",,\nBy,Ada,\n,,\n${CLEAN}`, 'header is on line 5'],
    ['empty rows', `\n${ending('\n\n  \n,,\n')}`, ''],
    ['empty columns', ending(',,\n'), ''],
    ['spaces around cells', separated(' , '), ''],
    ['a header in capitals', CLEAN.replace('code,town,remark', 'CODE,TOWN,REMARK'), 'named "code"'],
    ['capitalised names', CLEAN.replace('code,town,remark', 'Code,Town,Remark'), 'named "code"'],
    ['two joined files', CLEAN.replace('1e3', '\ufeffcode,town,remark\n1e3'), ''],
  ])('%s', async (_, content, note) => {
    for (const chunkBytes of [1, 1000]) {
      const { entries, err } = await importFrom(chunksOf(content, chunkBytes), '--key code');
      expect([entries, err]).toEqual([ENTRIES, note && expect.stringContaining(note)]);
    }
  });
});

test.each([
  ['k,v\na,b,c\n', 'line 2: the row has 3 cells for 2 columns', '--omit-lines 2', undefined],
  ['k,v\r\n"a\r\nb",1\r\nc\r\n', 'line 4: the row has 1 cell', '--pad-rows', { k: 'c', v: '' }],
  ['k,v\n,kg\na,1\n', 'line 2: the key "k" is empty', '--omit-lines 2', { k: 'a', v: '1' }],
  ['k,v\na,1\nTotal,1\n', 'line 3: this looks like', '--omit-lines 3', { k: 'a', v: '1' }],
  ['k,v\nTotal,1\n', 'line 2: this looks like', '--omit-lines 0', { k: 'Total', v: '1' }],
  ['k\tv\na\t"Big" Al\n', 'line 2: a cell starts', '--keep-quotes', { k: 'a', v: '"Big" Al' }],
  ['k,v\na,"x\nb,"y"\n', 'line 2: a cell starts', '--keep-quotes', { k: 'b', v: '"y"' }],
  ['k,v\na,1\nb,"x\n', 'line 3: a cell starts', '--keep-quotes', { k: 'b', v: '"x' }],
  ['a,1\nb,2\n', 'line 1: there is no column "k"', '--columns k,v', { k: 'b', v: '2' }],
  ['"a";"b"\n', 'the header has "a", "b"', '--columns k,v', { k: 'a', v: 'b' }],
  ['k:v\na:1\n', 'the header has "k:v"', '--delimiter :', { k: 'a', v: '1' }],
  ['k,v;k\na,1;b\n', 'may be separated by', '--delimiter ;', { 'k,v': 'a,1', k: 'b' }],
  ['k,k\na,1\n', 'two columns', '--columns k,v --omit-lines 1', { k: 'a', v: '1' }],
  ['k\n\xcc\xee\xf1\xea\xe2\xe0\n', 'line 2: it is not', '--encoding cp1251', { k: 'Москва' }],
  ['k\nZo\xeb\nWroc\xb3aw\n', 'line 3: it is not', '--encoding cp1250', { k: 'Zoë' }],
  ['k\n\x93\x8c\x8b\x9e\n', 'line 2: it is not', '--encoding shift_jis', { k: '東京' }],
  ['k\nM\x9fller\n', 'line 2: it is not', '--encoding macintosh', { k: 'Müller' }],
])('%j is refused, and names the flag that settles it', async (text, problem, flags, last) => {
  const bytes = Buffer.from(text, 'latin1');
  const { code, err } = await importFrom(chunksOf(bytes, 2), '--key k');
  expect([code, err]).toEqual([2, expect.stringContaining(problem)]);
  expect(err).toContain(flags.split(' ')[0]);
  const { entries } = await importFrom(chunksOf(bytes, 2), `--key k ${flags}`);
  expect(entries?.at(-1)[1]).toEqual(last);
});

test('a file that mixes UTF-8 with a code page is refused, in either order', async () => {
  const [utf8, latin] = [Buffer.from('é,1\n'), Buffer.from('é,1\n', 'latin1')];
  const filler = Buffer.from('x,1\n'.repeat(20_000));
  for (const [first, last] of [
    [utf8, latin],
    [latin, utf8],
  ]) {
    const bytes = Buffer.concat([Buffer.from('k,v\n'), first, filler, last]);
    const { err } = await importFrom(chunksOf(bytes, 4096), '--key k');
    expect(err).toContain('line 20003: it is not valid UTF-8');
  }
});

test('odd names and cells stay as they are', async () => {
  const text = ',ID,__proto__,firstName,a.b\n0,x,5" disk," y ",z \n';
  const { entries } = await importFrom(chunksOf(text), '--key id --key a.b --keep-spaces');
  expect(entries.map(([key, record]) => [key, ...Object.entries(record)].join('|'))).toEqual([
    'x,z |column1,0|id,x|__proto__,5" disk|firstName, y |a.b,z ',
  ]);
});

test.each([
  ['number', '', '-1.5e3', -1500],
  ['number', '', '', null],
  ['number', '--decimal comma', '−1.234,5', -1234.5],
  ['number', '--decimal comma', '1\u00a0234', 1234],
  ['number', '--decimal point', '1,234.5', 1234.5],
  ['number', '', '1,234', /"1,234" depends on the language.*--decimal/],
  ['number', '', '1.234', /--decimal/],
  ['number', '--decimal comma', '1.5', /not a number with a decimal comma/],
  ['number', '--decimal point', '1,5', /not a number/],
  ['number', '', '9007199254740993', /too large/],
  ['bigint', '', '9007199254740993', 2n ** 53n + 1n],
  ['boolean', '', 'TRUE', true],
  ['date', '', '2024-02-29', new Date('2024-02-29')],
  ['date', '', '01/02/2024', /line 2: the column "v" is read as date, but "01\/02\/2024"/],
  ['json', '', '[1,2]', [1, 2]],
])('--types v=%s %s reads %j', async (type, flags, cell, expected) => {
  const line = `--key k --value v --types k=number,v=${type} ${flags}`;
  const { entries, err } = await importFrom(chunksOf(`k;v\n07;${cell}\n`), line);
  if (expected instanceof RegExp) expect(err).toMatch(expected);
  else expect(entries).toEqual([[7, expected]]);
});

test('a codec that takes no strings types its column, and a deque needs no key', async () => {
  const [file, input] = [tempPath(), fileWith('Prices\nk;v\n7;1,5\n8;2,5\n', 'IN.CSV')];
  await treering(['import', file, 'a', input, '--key', 'k', '--key-codec', 'uint32']);
  await treering(['import', file, 'b', input, '--kind', 'deque']);
  inspect(file, (db) => {
    expect(db.tree('a', { key: codecs.uint32 }).get(7)).toEqual({ k: '7', v: '1,5' });
    expect([...db.deque('b')]).toEqual([
      { k: '7', v: '1,5' },
      { k: '8', v: '2,5' },
    ]);
  });
  expect((await importFrom(chunksOf('Killed\n'), '--kind deque')).err).toContain('--format');
});

test.each([
  ['', 'x', 1],
  ['k,v\na,1\nb,"', 'x\n', 3],
  ['k,v\na', ',', 2],
])('%j followed by %j for ever is refused at the limit', async (start, filler, line) => {
  const { code, err } = await importFrom(endless(start, filler), '--key k');
  expect([code, err]).toEqual([
    2,
    expect.stringContaining(`line ${line}: the row is longer than 8 MiB`),
  ]);
});

describe('output', () => {
  const tableOf = (entries, ...flags) =>
    output(
      'scan',
      database((db) => db.tree('c').load(entries)),
      'c',
      '--format',
      ...flags,
    );

  test('has a column for every field of any entry', async () => {
    const entries = [
      [1, { key: 'k', at: new Date(0) }],
      [2, { tags: ['a', 2n], constructor: null }],
      [3, 'bare'],
    ];
    expect(await tableOf(entries, 'csv')).toBe(
      '_key,value,key,at,tags,constructor\n1,,k,1970-01-01T00:00:00.000Z,,\n2,,,,"[""a"",2]",\n3,bare,,,,\n',
    );
    expect(await tableOf(entries, 'tsv', '--bom', '--gte', '3', '-k', 'number')).toBe(
      '\ufeffkey\tvalue\n3\tbare\n',
    );
    expect(await tableOf(entries, 'csv', '--keys')).toBe('key\n1\n2\n3\n');
  });

  test.each(['=1+1', '+1', '-2+3', '@A1', '\t=1', ' =1', '\u200b=1', '＝1'])(
    '%j is no formula, as a key, a name or a value',
    async (text) => {
      const cell = text[0] === '\t' ? `"'${text}"` : `'${text}`;
      expect(await tableOf([[text, { [text]: text, n: -5, s: '-5' }]], 'csv')).toBe(
        `key,${cell},n,s\n${cell},${cell},-5,-5\n`,
      );
    },
  );

  test('is read back as it was', async () => {
    const unit = fc.constantFrom(...'a é😀",;|\t\r\n\'\u200d');
    const text = fc.string({ unit }).map((rest) => rest.replace(/^[\t\r\n]+/, ''));
    const records = fc.array(fc.record({ a: text, 'b;c': text }, { noNullPrototype: true }), {
      minLength: 1,
    });
    await fc.assert(
      fc.asyncProperty(records, fc.constantFrom('csv', 'tsv'), async (values, format) => {
        const table = await tableOf(values.entries(), format);
        const { entries } = await importFrom(chunksOf(table, 7), '--key key --types key=number');
        expect(entries).toEqual(values.map((value, key) => [key, { key, ...value }]));
      }),
      { numRuns: 30 },
    );
  });

  test('is escaped on a terminal', async () => {
    let shown = '';
    await treering(
      ['export', database((db) => db.treeSet('c').add('a\x1b[2J')), '--format', 'csv'],
      {
        stdout: sink((chunk) => (shown += chunk), { isTTY: true }),
      },
    );
    expect(shown).toBe('key\na\\u001b[2J\n');
  });

  test('follows the name of the file', async () => {
    const [file, target] = [database(fillEveryKind), tempPath('Jobs.TSV.gz')];
    expect((await treering(['export', file, target])).err).toContain('--collection');
    await output('export', file, target, '-c', 'byCity');
    expect(`${gunzipSync(fs.readFileSync(target))}`).toBe(
      'key\tvalue\nLondon\tada\nLondon\talan\n',
    );
  });
});
