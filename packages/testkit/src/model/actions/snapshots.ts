import type { Snapshot } from '@treering/db';
import type { Random } from '../../random';
import { auditView } from '../audit';
import { expectRefusal, expectSame } from '../expect';
import { readSome } from '../scope';
import { type Revision, revisionsOf } from '../state';
import type { HeldSnapshot, World } from '../world';
import type { Actions } from './action';

const MOST_SNAPSHOTS = 4;

/** Of the latest revision, a kept one, a tag, or one that only another snapshot holds. */
function takeSnapshot(world: World, random: Random): void {
  if (world.snapshots.length === MOST_SNAPSHOTS) closeSnapshot(world, random);
  const { latest, snapshots } = world;
  const db = random.pick(world.handles);
  const byNumber = [...revisionsOf(latest), ...snapshots].map(
    (each: Revision): [number, Revision] => [each.revision, each],
  );
  const [wanted, { revision, data }] = random.chance(0.5)
    ? [undefined, latest]
    : random.pick<[number | string, Revision]>([...byNumber, ...latest.tags]);
  const source = db.snapshot(wanted);
  snapshots.push({ db, source, revision, data });
  expectSame(source.revision, revision, 'the revision of snapshot', wanted);
}

function readSnapshot(world: World, random: Random): void {
  for (const snapshot of world.snapshots) readSome(snapshot.db, snapshot, random);
  const db = random.pick(world.handles);
  db.read((source: Snapshot): void => readSome(db, { source, data: world.latest.data }, random));
}

function closeSnapshot({ snapshots }: World, random: Random): void {
  const snapshot: HeldSnapshot | undefined = snapshots[random.below(snapshots.length)];
  if (snapshot === undefined) return;
  // From the file, since the cache would hide a page that has been reused.
  snapshot.db.clearCache();
  auditView(snapshot);
  snapshots.splice(snapshots.indexOf(snapshot), 1);
  snapshot.source.close();
  expectRefusal('CLOSED', (): unknown => snapshot.source.collections());
}

export const SNAPSHOT_ACTIONS: Actions = {
  takeSnapshot: [6, takeSnapshot],
  readSnapshot: [4, readSnapshot],
  closeSnapshot: [3, closeSnapshot],
};
