import fs from 'node:fs';
import { tempPath } from '@treering/testkit';
import { openFile } from './files';

// Releases share this folder, so these names and places are frozen.
test('a handle without locks leaves a .solo marker, and posts its notices behind the token', () => {
  const path = tempPath();
  const { device, peers } = openFile(path, { readOnly: false, create: true }, () => undefined);
  const token = () => fs.readFileSync(`${path}-pins/token`);
  try {
    expect(peers.lockWriter(0)).toBe(true);
    const inode = fs.statSync(path, { bigint: true }).ino.toString(16);
    expect(fs.readdirSync(`${path}-pins`)).toContainEqual(
      expect.stringMatching(`^${inode}-[0-9a-f]{16}\\.solo$`),
    );
    const before = token();
    expect([before.length, peers.postNotice()]).toEqual([16, true]);
    const first = token();
    peers.postNotice();
    expect([first.length, token().subarray(0, 16)]).toEqual([24, before]);
    expect(token().subarray(16)).not.toEqual(first.subarray(16));
  } finally {
    peers.close();
    device.close();
  }
});
