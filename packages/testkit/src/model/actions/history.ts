import type { Random } from '../../random';
import { expectRefusal, expectSame } from '../expect';
import { type Revision, revisionsOf, withEntry } from '../state';
import type { World } from '../world';
import type { Actions } from './action';

const TAGS = ['one', 'two', 'three'];

function tag(world: World, random: Random): void {
  const { latest, timeline } = world;
  const [db, name] = [random.pick(world.writers), random.pick(TAGS)];
  const { revision, data } = random.pick(revisionsOf(latest));
  // Setting a tag to what it is already need not commit, and so need not sync.
  if (latest.tags.get(name)?.revision === revision) return;
  timeline.inDoubt = { ...latest, tags: withEntry(latest.tags, name, { revision, data }) };
  const tagged = db.tag(name, revision === latest.revision ? undefined : revision);
  world.acknowledge(db);
  expectSame(tagged, revision, 'tag');
}

function untag(world: World, random: Random): void {
  const { latest, timeline } = world;
  const [db, name] = [random.pick(world.writers), random.pick(TAGS)];
  const exists = latest.tags.has(name);
  if (exists) timeline.inDoubt = { ...latest, tags: withEntry(latest.tags, name, undefined) };
  expectSame(db.untag(name), exists, 'untag');
  world.acknowledge(db);
}

function restore(world: World, random: Random): void {
  const { latest, snapshots } = world;
  const db = random.pick(world.writers);
  const { revision, data } = random.pick([...revisionsOf(latest), ...snapshots]);
  // A copy, as even the same contents may make a revision.
  world.propose(new Map(data));
  db.restore(revision);
  world.acknowledge(db);
  world.auditFile();
}

function askForLostRevision(world: World, random: Random): void {
  const wanted = random.below(world.latest.revision + 3);
  const held = [...revisionsOf(world.latest), ...world.snapshots];
  if (held.some(({ revision }: Revision): boolean => revision === wanted)) return;
  expectRefusal('NOT_FOUND', (): unknown => random.pick(world.handles).snapshot(wanted));
}

export const HISTORY_ACTIONS: Actions = {
  tag: [3, tag],
  untag: [2, untag],
  restore: [3, restore],
  askForLostRevision: [1, askForLostRevision],
};
