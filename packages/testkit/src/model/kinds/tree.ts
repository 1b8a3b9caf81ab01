import type { Range, Scan, TreeMap } from '@treering/db';
import type { Random } from '../../random';
import { expectSame } from '../expect';
import { type Kind, oneOf, type Row, type Source, type Spec, type Subject } from '../kind';
import { drawKeyRange, keyedSpec, select, valueOf } from '../rows';
import { editMap, fillMap, readKey } from './map';
import { deleteRange, sortedReads } from './sorted';

type Handle = TreeMap<unknown, unknown>;

const readSorted = sortedReads<Handle>({
  entryOf: (row: Row): Row => row,
  scan: (handle: Handle, range: Range<unknown>): Scan<unknown> => handle.entries(range),
});

function readValues(subject: Subject<Handle>): void {
  const range = drawKeyRange(subject);
  const expected = select(subject.rows, subject.spec.keys, range).map(valueOf);
  expectSame([...subject.handle.values(range)], expected, 'values', range);
}

export const TREE: Kind<Handle> = {
  name: 'tree',
  drawSpec: (random: Random): Spec => keyedSpec(TREE, random),
  open: (source: Source, name: string, options: object): Handle =>
    source.tree<unknown, unknown>(name, options) as Handle,
  rowsOf: (handle: Handle): Row[] => [...handle],
  read: oneOf<Handle>(readKey, readValues, readSorted, readSorted, readSorted),
  edit: oneOf<Handle>(editMap, editMap, editMap, editMap, editMap, deleteRange),
  fill: fillMap,
};
