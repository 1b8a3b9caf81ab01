import fs from 'node:fs';
import path from 'node:path';
import { open } from '@treering/db';
import type { Random } from '../../random';
import { tempPath } from '../../temp';
import { audit, auditFile, auditView, requireSound } from '../audit';
import { expectSame } from '../expect';
import { EMPTY_STATE, revisionsOf, type State } from '../state';
import type { World } from '../world';
import type { Actions } from './action';
import { write } from './transactions';

/** It changes neither the data, nor the history, nor the revision. */
async function compact(world: World, random: Random): Promise<void> {
  const db = random.pick(world.writers);
  await db.compact();
  world.saboteur.spare((): unknown => audit(db, [world.latest]));
  world.auditFile();
}

function copyToBytes(world: World, random: Random): void {
  auditCopy(random.pick(world.handles).toBytes(), world, world.latest);
}

function auditCopy(bytes: Uint8Array, { fileOptions: { key } }: World, state: State): void {
  auditFile(bytes, { key }, state);
  using copy = open(bytes, { key });
  audit(copy, [state]);
}

/** The copy is of the moment of the call, whatever is committed while it is being made. */
async function backUp(world: World, random: Random): Promise<void> {
  const { latest } = world;
  const only = random.chance(0.4) ? random.pick(revisionsOf(latest)) : undefined;
  const file = tempPath();
  const options = { revision: only?.revision, pageBytes: random.pick([undefined, 512, 2048]) };
  const backup = random.pick(world.handles).backup(file, options);
  const settled = Promise.allSettled([backup]);
  try {
    write(world, random);
    const { revision } = await backup;
    expectSame(revision, (only ?? latest).revision, 'the revision of a backup');
    const bytes = fs.readFileSync(file);
    if (only === undefined) return auditCopy(bytes, world, latest);
    auditFile(bytes, world.fileOptions, { ...EMPTY_STATE, revision, data: only.data });
    using copy = open(bytes, { key: world.fileOptions.key });
    auditView({ source: copy, data: only.data });
    requireSound(copy);
  } finally {
    await settled;
    fs.rmSync(path.dirname(file), { recursive: true, force: true });
  }
}

export const UPKEEP_ACTIONS: Actions = {
  compact: [2, compact],
  copyToBytes: [1, copyToBytes],
  backUp: [1, backUp],
};
