import type { Change, ReadonlyCollection } from '@treering/db';
import type { Random } from '../../random';
import { auditView } from '../audit';
import { expectSame, isSame } from '../expect';
import type { Row, Spec } from '../kind';
import { locate } from '../rows';
import type { World } from '../world';
import type { Actions } from './action';
import { write } from './transactions';

type AnyChange = Change<unknown, unknown>;

function rowOf({ key, before, after }: AnyChange): Row {
  return [key, before === undefined ? after : before];
}

function inOrder(spec: Spec, changes: AnyChange[]): AnyChange[] {
  return changes.sort((a: AnyChange, b: AnyChange): number => spec.compare(rowOf(a), rowOf(b)));
}

function changesBetween(spec: Spec, from: readonly Row[], to: readonly Row[]): AnyChange[] {
  const changes: AnyChange[] = [];
  for (const row of from) {
    const after = locate(spec, to, row)[1]?.[1];
    if (!isSame(row[1], after)) changes.push({ key: row[0], before: row[1], after });
  }
  for (const row of to) {
    if (!locate(spec, from, row)[1])
      changes.push({ key: row[0], before: undefined, after: row[1] });
  }
  return inOrder(spec, changes);
}

/** Between a held snapshot and the latest revision, in either direction. */
function diff(world: World, random: Random): void {
  if (world.snapshots.length === 0) return;
  const held = random.pick(world.snapshots);
  using source = held.db.snapshot();
  const [from, to] = random.shuffled([held, { source, data: world.latest.data }]);
  for (const [name, { spec, rows }] of to.data) {
    const earlier = from.data.get(name) ?? { spec, rows: [] };
    if (earlier.spec !== spec) continue;
    const handle = spec.kind.open(to.source, name, spec.options);
    const changes = [
      ...(handle as ReadonlyCollection<unknown, unknown>).diff(from.source, to.source),
    ];
    if (spec.kind.name === 'deque') {
      // The model knows nothing of places, only how many items must have come or gone.
      const count = (side: 'before' | 'after'): number =>
        changes.filter((change: AnyChange): boolean => change[side] !== undefined).length;
      expectSame(count('after') - count('before'), rows.length - earlier.rows.length, 'diff', name);
      continue;
    }
    if (spec.kind.name.startsWith('hash')) inOrder(spec, changes);
    expectSame(changes, changesBetween(spec, earlier.rows, rows), 'diff', name);
  }
}

/** A watcher reports all the commits since it last ran as one pair of snapshots. */
async function watch(world: World, random: Random): Promise<void> {
  const [db, before] = [random.pick(world.writers), world.latest];
  const failures: unknown[] = [];
  let calls = 0;
  using _watcher = db.watch(({ from, to }): void => {
    calls++;
    try {
      auditView({ source: from, data: before.data });
      auditView({ source: to, data: world.latest.data });
    } catch (error) {
      // The watcher would only warn of it.
      failures.push(error);
    }
  });
  for (let commits = random.between(1, 3); commits > 0; commits--) write(world, random, db);
  // It runs in the next microtask, long before its timer could.
  await world.saboteur.spareMicrotask();
  if (failures.length > 0) throw failures[0];
  expectSame(calls, Number(world.latest !== before), 'the calls of a watcher');
}

export const DIFF_ACTIONS: Actions = { diff: [4, diff], watch: [1, watch] };
