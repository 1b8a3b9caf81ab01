import fs from 'node:fs';
import { join } from 'node:path';
import { open } from '@treering/db';
import { readPinFile } from './reader/pins';

export const SHARED_KEY: Uint8Array = new Uint8Array(32).fill(3);
export const SHARED_DEADLINE: Date = new Date(2 ** 50);
/** The first revision declares the collection, and each later one adds the entry of its number. */
export const SHARED_REVISION = 40;
const ENCRYPTED_ADDRESS_BYTES = 34;

/**
 * What a kill would leave of an encrypted file with a log, an index and deadlines, and of its pins
 * folder, by their names. The writer has a snapshot of every revision but the last. A reader has a
 * watcher, and a snapshot of the last under a lingering pin. `folder.json` lists the folder's files
 * with their sizes, since git holds no socket.
 */
export function writeShared(path: string): Record<string, Buffer> {
  using db = open(path, { key: SHARED_KEY, pageBytes: 1024, durability: 'relaxed' });
  const indexes = { parity: { on: 'parity' } } as const;
  const users = db.tree<number, { parity: number }>('users', { ttlMs: Infinity, indexes });
  const held = [];
  for (let id = 2; id <= SHARED_REVISION; id++) {
    held.push(db.snapshot());
    users.set(id, { parity: id % 2 }, { expiresAt: SHARED_DEADLINE });
  }
  db.flush();

  const folder = `${path}-pins`;
  const markers = (): string[] => fs.readdirSync(folder).filter((name) => name.endsWith('.pins'));
  const read = (name: string | undefined): Buffer => fs.readFileSync(join(folder, name!));
  const [ofWriter] = markers();
  using reader = open(path, { key: SHARED_KEY, readOnly: true });
  reader.watch(() => {});
  const ofReader = markers().find((name) => name !== ofWriter);
  const lingers = (): boolean =>
    readPinFile(read(ofReader), ENCRYPTED_ADDRESS_BYTES).pins.some(({ sort }) => sort === 2);
  for (let tries = 0; tries < 100_000 && !lingers(); tries++) reader.snapshot().close();

  const sizes = fs.readdirSync(folder).map((name) => [name, fs.statSync(join(folder, name)).size]);
  return {
    'shared.db': fs.readFileSync(path),
    'writer.pins': read(ofWriter),
    'reader.pins': read(ofReader),
    'folder.json': Buffer.from(`${JSON.stringify(Object.fromEntries(sizes), null, 2)}\n`),
  };
}
