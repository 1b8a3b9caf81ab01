// A hash map and a hash set. They have no order, so the model sorts what they give.

import type { HashMap, HashSet } from '@treering/db';
import type { Random } from '../../random';
import { PLAIN_KEYS } from '../domains';
import { expectSame, show } from '../expect';
import { type Kind, oneOf, type Row, type Source, type Spec, type Subject } from '../kind';
import { drawRow, keyedSpec, locate, withoutRows } from '../rows';
import { editMap, fillMap, readKey } from './map';
import { editSet, fillSet, readMember } from './set';

type MapHandle = HashMap<unknown, unknown>;
type SetHandle = HashSet<unknown>;

/** Small buckets make deep directories. The seed is given, so that a run can be replayed. */
function hashedSpec(kind: Kind, random: Random, isSet: boolean): Spec {
  const bucketEntries = random.pick([undefined, undefined, 2, 8]);
  const ownOptions = { bucketEntries, hashSeed: random.uint32() };
  return keyedSpec(kind, random, { keyChoices: PLAIN_KEYS, isSet, ownOptions });
}

function storeUndefined(subject: Subject<MapHandle>): void {
  const { handle, rows, spec } = subject;
  const row = drawRow(subject);
  const [, present] = locate(spec, rows, row);
  const call = (): unknown => handle.put(row[0], undefined);
  expectSame(subject.change(withoutRows(rows, [present]), call), present?.[1], 'put', row[0]);
}

/** Whatever is edited meanwhile, no key comes twice, and each that stays throughout comes once. */
function editWhileIterating(subject: Subject<MapHandle | SetHandle>): void {
  const { handle, rows: pinned, random, spec } = subject;
  const seen: Row[] = [];
  let untouched = pinned;
  let editsLeft = 3;
  for (const key of handle.keys()) {
    const row: Row = [key, undefined];
    const [index, repeat] = locate(spec, seen, row);
    const [, stored] = locate(spec, subject.isTransaction ? subject.rows : pinned, row);
    if (repeat || !stored) throw new Error(`keys() gave ${show(key)} twice, or it is absent`);
    seen.splice(index, 0, row);
    if (!random.chance(5 / pinned.length) || editsLeft-- <= 0) continue;
    subject.disturb();
    if (!subject.isTransaction) continue;
    untouched = untouched.filter((each: Row) => locate(spec, subject.rows, each)[1]);
  }
  const missed = untouched.filter((row: Row): boolean => !locate(spec, seen, row)[1]);
  expectSame(missed, [], 'what keys() missed');
}

export const HASH_MAP: Kind<MapHandle> = {
  name: 'hashMap',
  drawSpec: (random: Random): Spec => hashedSpec(HASH_MAP, random, false),
  open: (source: Source, name: string, options: object): MapHandle =>
    source.hashMap<unknown, unknown>(name, options) as MapHandle,
  rowsOf: (handle: MapHandle, spec: Spec): Row[] => [...handle].sort(spec.compare),
  read: oneOf<MapHandle>(readKey, readKey, editWhileIterating),
  edit: oneOf<MapHandle>(editMap, editMap, editMap, editMap, storeUndefined),
  fill: fillMap,
};

export const HASH_SET: Kind<SetHandle> = {
  name: 'hashSet',
  drawSpec: (random: Random): Spec => hashedSpec(HASH_SET, random, true),
  open: (source: Source, name: string, options: object): SetHandle =>
    source.hashSet<unknown>(name, options) as SetHandle,
  rowsOf: (handle: SetHandle, spec: Spec): Row[] =>
    Array.from(handle, (key: unknown): Row => [key, true]).sort(spec.compare),
  read: oneOf<SetHandle>(readMember, readMember, editWhileIterating),
  edit: editSet,
  fill: fillSet,
};
