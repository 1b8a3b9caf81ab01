import fc from 'fast-check';
import { chunksOf, endless } from '../run.fixture';
import { decodeText } from './decode';
import { splitJson } from './split-json';

async function piecesOf(chunks, layout = 'lines', maxRecordChars = undefined) {
  const pieces = [];
  for await (const { line, text } of splitJson(
    decodeText(chunks, 'f'),
    'f',
    layout,
    maxRecordChars,
  )) {
    pieces.push([line, text]);
  }
  return pieces;
}

const ENCODINGS = {
  'UTF-8': (text) => Buffer.from(text),
  'UTF-16LE': (text) => Buffer.from(text, 'utf16le'),
  'UTF-16BE': (text) => Buffer.from(text, 'utf16le').swap16(),
};

test.each(Object.entries(ENCODINGS))('every form in %s gives the same lines', async (_, encode) => {
  // In UTF-16, these characters hold the bytes of LF and CR.
  const [first, second] = ['{"a":"é😀\u0a0d\u0d0a\u2028"}', '[2]'];
  for (const mark of ['', '\ufeff'])
    for (const end of ['\n', '\r\n', '\r'])
      for (const last of ['', end, `${end} ${end}`, `${end}\x1a`])
        for (const chunkBytes of [1, 3, 1000])
          for (const layout of ['lines', 'values']) {
            const text = `${mark}${first}${end}${end}\t${end}${mark}${second}${last}`;
            expect(await piecesOf(chunksOf(encode(text), chunkBytes), layout)).toEqual([
              [1, first],
              [4, second],
            ]);
          }
});

test('any values are found again, in a row or in an array, however they are cut', async () => {
  const tricky = fc.string({ unit: fc.constantFrom(...'"\\,[]{}\né') });
  const values = fc.array(fc.oneof(fc.jsonValue(), tricky, fc.array(tricky)));
  await fc.assert(
    fc.asyncProperty(
      values,
      fc.nat(2),
      fc.integer({ min: 1, max: 40 }),
      async (all, indent, size) => {
        const texts = all.map((value) => JSON.stringify(value, null, indent));
        const row = texts.map((text) => (/^[[{]/.test(text) ? text : `${text}\n`)).join('');
        for (const [layout, text] of [
          ['values', row],
          ['arrays', `[ ${texts.join(' ,\n')}]\n[]`],
        ]) {
          const pieces = await piecesOf(chunksOf(text, size), layout);
          expect(pieces.map(([, piece]) => piece)).toEqual(texts);
        }
      },
    ),
  );
});

test.each([
  [Buffer.from('{}\n\n"caf\xe9"\n{}', 'latin1'), 'f, line 3: it is not valid UTF-8'],
  [Buffer.from('{}\n"\ud800"', 'utf16le'), 'f, line 2: it is not valid UTF-16LE'],
  [Buffer.from('{}\n{}', 'utf16le').subarray(0, -1), 'f, line 2: it is not valid UTF-16LE'],
  [Buffer.from('fffe00007b000000', 'hex'), 'UTF-32'],
  [Buffer.from('28b52ffd', 'hex'), 'is compressed'],
  [Buffer.from('PK\x03\x04'), 'save the sheet as CSV'],
])('bad input %# is refused with its cause', async (bytes, message) => {
  await expect(piecesOf(chunksOf(bytes))).rejects.toThrow(message);
});

test.each([
  ['[{},\n{}', 'line 2: the file ends before its array does'],
  ['[{},\n]', 'line 2: this is not JSON (the array has a comma too many)'],
  ['[{\n}\n{}]', 'line 3: this is not JSON (a comma is missing)'],
  ['[]\n{}', 'line 2: there is more after the end of the array'],
])('the array %j is refused', async (text, message) => {
  await expect(piecesOf(chunksOf(text), 'arrays')).rejects.toThrow(message);
});

test.each([
  ['lines', '1\n', '2'],
  ['values', '1\n[', '2,\n'],
  ['arrays', '[1,\n"', 'x'],
])('an endless record among %s is refused at the limit', async (layout, start, filler) => {
  await expect(piecesOf(endless(start, filler), layout, 100)).rejects.toThrow(
    'line 2: it is longer',
  );
});
