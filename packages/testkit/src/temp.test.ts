import fs from 'node:fs';
import { tempFolder, trackTempFolders } from './temp';

test('only the folders made since tracking began are removed', () => {
  const earlier = tempFolder();
  const remove = trackTempFolders();
  const later = tempFolder();
  fs.writeFileSync(`${later}/file`, 'text');
  remove();
  expect([fs.existsSync(earlier), fs.existsSync(later)]).toEqual([true, false]);
});
