import type { Range, Scan, TreeSet } from '@treering/db';
import type { Random } from '../../random';
import { type Kind, oneOf, type Row, type Source, type Spec } from '../kind';
import { keyedSpec, keyOf } from '../rows';
import { editSet, fillSet, readMember } from './set';
import { deleteRange, sortedReads } from './sorted';

type Handle = TreeSet<unknown>;

const readSorted = sortedReads<Handle>({
  entryOf: keyOf,
  scan: (handle: Handle, range: Range<unknown>): Scan<unknown> => handle.values(range),
});

export const TREE_SET: Kind<Handle> = {
  name: 'treeSet',
  drawSpec: (random: Random): Spec => keyedSpec(TREE_SET, random, { isSet: true }),
  open: (source: Source, name: string, options: object): Handle =>
    source.treeSet<unknown>(name, options) as Handle,
  rowsOf: (handle: Handle): Row[] => Array.from(handle, (key: unknown): Row => [key, true]),
  read: oneOf<Handle>(readMember, readSorted, readSorted),
  edit: oneOf<Handle>(editSet, editSet, editSet, deleteRange),
  fill: fillSet,
};
