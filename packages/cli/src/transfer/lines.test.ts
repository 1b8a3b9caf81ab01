import { Readable } from 'node:stream';
import { readLines } from './lines';

async function linesOf(bytes, chunkBytes = 1 << 16, maxLineBytes = undefined) {
  const chunks = [];
  for (let at = 0; at < bytes.length; at += chunkBytes)
    chunks.push(bytes.subarray(at, at + chunkBytes));
  const lines = [];
  for await (const { number, text } of readLines(Readable.from(chunks), 'f', maxLineBytes)) {
    lines.push([number, text]);
  }
  return lines;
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
        for (const chunkBytes of [1, 3, 1000]) {
          const text = `${mark}${first}${end}${end}\t${end}${mark}${second}${last}`;
          expect(await linesOf(encode(text), chunkBytes)).toEqual([
            [1, first],
            [4, second],
          ]);
        }
});

test.each([
  [Buffer.from('{}\n\n"caf\xe9"\n{}', 'latin1'), 'f, line 3: it is not valid UTF-8'],
  [Buffer.from('{}\n"\ud800"', 'utf16le'), 'f, line 2: it is not valid UTF-16LE'],
  [Buffer.from('{}\n{}', 'utf16le').subarray(0, -1), 'f, line 2: it is not valid UTF-16LE'],
  [Buffer.from('fffe00007b000000', 'hex'), 'UTF-32'],
  [Buffer.from('1f8b0800', 'hex'), 'gzip'],
])('bad input %# is refused with its cause', async (bytes, message) => {
  await expect(linesOf(bytes)).rejects.toThrow(message);
});

test('a line past the limit is refused', async () => {
  await expect(linesOf(Buffer.from(`1\n${'2'.repeat(101)}`), 7, 100)).rejects.toThrow(
    'line 2: it is longer',
  );
});
