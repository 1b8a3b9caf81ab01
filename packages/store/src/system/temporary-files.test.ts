import fs from 'node:fs';
import path from 'node:path';
import { tempPath } from '@treering/testkit';

// `npm run check:runtimes` meets the real refusal, under Wine.
const mockSleep = jest.fn();
jest.mock('./process', () => ({
  ...jest.requireActual('./process'),
  IS_WINDOWS: true,
  sleep: (ms) => mockSleep(ms),
}));
// The setup file has loaded the real one already.
jest.resetModules();
const { stageFile } = jest.requireActual('./temporary-files');

afterEach(() => {
  jest.restoreAllMocks();
  mockSleep.mockClear();
});

function replaceDespite(code, failures) {
  const file = tempPath();
  fs.writeFileSync(file, 'old');
  const { renameSync } = fs;
  jest.spyOn(fs, 'renameSync').mockImplementation((from, to) => {
    if (failures-- > 0) throw Object.assign(new Error(code), { code });
    renameSync(from, to);
  });
  const staged = stageFile(file);
  staged.device.write(Buffer.from('new'), 0);
  let error;
  try {
    staged.publish();
  } catch (thrown) {
    error = thrown.code;
  }
  expect(fs.readdirSync(path.dirname(file))).toEqual(['test.db']);
  const waitedMs = mockSleep.mock.calls.reduce((sum, [ms]) => sum + ms, 0);
  return { error, text: fs.readFileSync(file, 'utf8'), waitedMs };
}

test.each(['EPERM', 'EACCES', 'EBUSY'])('on Windows, a rename outlasts a passing %s', (code) => {
  expect(replaceDespite(code, 3)).toEqual({ error: undefined, text: 'new', waitedMs: 7 });
});

test.each([
  ['EPERM', 2047],
  ['ENOSPC', 0],
])('a lasting %s leaves the old file, after %d ms', (code, waitedMs) => {
  expect(replaceDespite(code, Infinity)).toEqual({ error: 'IO', text: 'old', waitedMs });
});
