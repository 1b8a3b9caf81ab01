import type { Change, ReadonlyCollection } from '@treering/db';
import type { Random } from '../../random';
import { expectSame, isSame } from '../expect';
import type { Row, Spec } from '../kind';
import { locate } from '../rows';
import type { World } from '../world';
import type { Actions } from './action';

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

export const DIFF_ACTIONS: Actions = { diff: [4, diff] };
