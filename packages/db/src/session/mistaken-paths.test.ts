import fs from 'node:fs';
import { join } from 'node:path';
import { defaultHost } from '@treering/store';
import { tempFolder } from '@treering/testkit';
import { warnOfMistakenPath } from '@treering/upkeep';
import { open } from '../open';

function warningsOf(work) {
  const warn = jest.spyOn(defaultHost, 'warn').mockImplementation(() => {});
  work();
  const messages = warn.mock.calls.map(([message]) => message);
  warn.mockRestore();
  return messages;
}

test.each([
  [/in memory/, [':memory:', ':MEMORY:', '/srv/:memory:', 'file::memory:?cache=shared']],
  [/in memory/, ['file:a?mode=memory', 'sqlite::memory:', 'memory://a', ':memory:/treering.db']],
  [/URL/, ['file:app.db', 'file:///srv/app.db', 'sqlite:app.db', 'postgres://db/app']],
  [/variable/, ['undefined', 'null', 'data/undefined.db', 'undefined/a.db', '[object Promise]']],
  [/variable/, ['${DATA}/a.db', '$HOME/a.db', '%APPDATA%\\a.db']],
  [/home folder/, ['~/a.db']],
  [/spaces or quotes/, ['a.db\n', ' a.db', '"a.db"']],
])('%s is said once of each of %j', (advice, paths) => {
  for (const path of paths) {
    expect(warningsOf(() => warnOfMistakenPath(defaultHost, path))).toEqual([
      expect.stringMatching(advice),
    ]);
  }
});

test('ordinary paths pass in silence', () => {
  const paths = ['memory.db', 'memory', 'C://a.db', 'C:\\a.db', 'annulled.db', 'nullable/a', '~a'];
  expect(
    warningsOf(() => [...paths, 'my file.db', 'a/file:b'].forEach(warnOfMistakenPath)),
  ).toEqual([]);
});

test.each([{}, { inMemory: true }])('such a path keeps its meaning with %j', (options) => {
  const path = join(tempFolder(), 'undefined');
  expect(warningsOf(() => open(path, options).close())).toHaveLength(1);
  expect(fs.statSync(path).size).toBeGreaterThan(0);
  expect(warningsOf(() => open(path, { ...options, readOnly: true }).close())).toHaveLength(1);
});

test('options for a file warn once where there is none', () => {
  const options = { durability: 'full', writers: 'many' };
  const bytes = open().toBytes();
  for (const call of [
    () => open(undefined, options),
    () => open(options),
    () => open(bytes, { ...options, readOnly: false }),
  ]) {
    expect(warningsOf(call)).toEqual([expect.stringMatching(/in memory.*durability and writers/)]);
  }
  for (const lenient of [
    { durability: 'relaxed' },
    { inMemory: true },
    { create: true },
  ] as const) {
    expect(warningsOf(() => open(undefined, lenient))).toHaveLength(1);
    expect(warningsOf(() => open(lenient))).toEqual([]);
  }
  const harmless = { keepRevisions: 1, pageBytes: 512, inMemory: false, durability: undefined };
  expect(warningsOf(() => [open(), open(undefined, harmless), open(bytes, options)])).toEqual([]);
});
