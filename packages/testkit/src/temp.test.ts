import fs from 'node:fs';
import { removeFolders, tempFolder, trackTempFolders } from './temp';

test('only the folders made since tracking began are removed', () => {
  const earlier = tempFolder();
  const tracked = trackTempFolders();
  const later = tempFolder();
  fs.writeFileSync(`${later}/file`, 'text');
  removeFolders(tracked());
  expect([fs.existsSync(earlier), fs.existsSync(later)]).toEqual([true, false]);
});

let previous;
afterEach(() => expect(previous === undefined || fs.existsSync(previous)).toBe(true));

test.each([1, 2])("a test's folder outlasts the file's afterEach, and no more (%d)", () => {
  expect(previous !== undefined && fs.existsSync(previous)).toBe(false);
  previous = tempFolder();
});
