// An export is a backup, so every later release imports it. Version 0.1.0 wrote the first of these.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { tempPath } from '@treering/testkit';
import { inspect, treering } from '../run.fixture';

const GOLDEN = path.resolve(__dirname, '../../../testkit/src/format/golden/exports');
const withoutRevision = (text) => text.replace(/"revision":\d+/, '');

test.each([
  [
    1,
    '5ef6053c015c6a27082f964a40e04d19292fbd48a631b6960c51280488caaf2b',
    (db) => [...db.deque('deque')],
    [1, 2],
  ],
  [
    2,
    '785d2706ffc51b01a9a100264b8b989cf25cfafa8602dd3c47de04b59ac89e3f',
    (db) => [...db.tree('users').index('tags').indexKeys()],
    ['a', 'b'],
  ],
])('a frozen export of version %i comes back as it was', async (version, sha256, read, found) => {
  const [file, db] = [path.join(GOLDEN, `version-${version}.jsonl`), tempPath()];
  const text = fs.readFileSync(file, 'utf8');
  expect(createHash('sha256').update(text).digest('hex')).toBe(sha256);
  expect((await treering(['import', db, file])).code).toBe(0);
  expect(inspect(db, read)).toEqual(found);
  expect(withoutRevision((await treering(['export', db])).out)).toBe(withoutRevision(text));
});
