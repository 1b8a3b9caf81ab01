import fs from 'node:fs';
import path from 'node:path';
import { open } from '@treering/db';
import type { Random } from '../../random';
import { tempPath } from '../../temp';
import { audit, auditView, requireSound } from '../audit';
import { expectSame } from '../expect';
import { revisionsOf } from '../state';
import type { World } from '../world';
import type { Actions } from './action';
import { write } from './transactions';

/** It changes neither the data, nor the history, nor the revision. */
async function compact(world: World, random: Random): Promise<void> {
  const db = random.pick(world.writers);
  await db.compact();
  world.saboteur.spare((): unknown => audit(db, [world.latest]));
}

function copyToBytes(world: World, random: Random): void {
  using copy = open(random.pick(world.handles).toBytes(), { key: world.fileOptions.key });
  audit(copy, [world.latest]);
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
    using copy = open(fs.readFileSync(file), { key: world.fileOptions.key });
    if (only === undefined) return void audit(copy, [latest]);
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
