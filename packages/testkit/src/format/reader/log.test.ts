import { openOn } from '@treering/db';
import { logOf } from '../../model/log-events';
import { SimulatedDisk } from '../../simulated-disk';
import { readFile } from './file';

test('reads a segment that closing has closed without an entry', () => {
  const disk = new SimulatedDisk(1);
  const db = openOn({ device: disk.open() }, { pageBytes: 512, log: true });
  const tree = db.tree('t');
  // Enough for closing to merge in slices. The last commit opens a segment, and leaves it empty.
  let count = 0;
  db.write((tx) => {
    while (count < 500) tree.in(tx).set(count++, 'x'.repeat(100));
  });
  while (count < 600) tree.set(count++, 'x');
  for (const { header } = logOf(db); logOf(db).header === header;) tree.set(count++, 'x');

  const images = [];
  disk.onCall = (call) => call === 'sync' && images.push(disk.toBytes());
  db.close();
  const files = images.map((bytes) => readFile(Buffer.from(bytes)));
  expect(files.some(({ seen }) => seen.has('empty closed segment'))).toBe(true);
  for (const { collections } of files) expect(collections[0].items).toHaveLength(count);
});
