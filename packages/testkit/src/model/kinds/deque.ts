import type { Deque } from '@treering/db';
import type { Random } from '../../random';
import { type KeyDomain, VALUES } from '../domains';
import { expectRefusal, expectSame } from '../expect';
import {
  type Kind,
  oneOf,
  repeated,
  type Row,
  type Source,
  type Spec,
  type Subject,
} from '../kind';
import { select, valueOf } from '../rows';
import { clearRarely } from './map';

type Handle = Deque<unknown>;

/** Its rows stand in the order in which they were put. */
const NO_KEYS: KeyDomain = { codec: undefined, draw: (): number => 0, compare: (): number => 0 };

function drawSpec(random: Random): Spec {
  const values = random.pick(VALUES);
  const capacity = random.pick([undefined, undefined, 60]);
  const options = { value: values.codec, compress: random.chance(0.3), capacity };
  return { kind: DEQUE, keys: NO_KEYS, values, options, compare: (): number => 0 };
}

function read({ handle, rows, random }: Subject<Handle>): void {
  const index = random.between(-rows.length - 2, rows.length + 1);
  expectSame(handle.at(index), rows.at(index)?.[1], 'at', index);
  expectSame([handle.peekFront(), handle.peekBack()], [rows[0]?.[1], rows.at(-1)?.[1]], 'the ends');
  const range = { reverse: random.chance(0.5), offset: random.below(20), limit: random.below(40) };
  const indexed = rows.map(([, item]: Row, at: number): Row => [at, item]);
  expectSame([...handle.entries(range)], select(indexed, NO_KEYS, range), 'entries', range);
}

function addItems(subject: Subject<Handle>, count: number): void {
  const { handle, rows, random, spec } = subject;
  const added = Array.from({ length: count }, (): Row => [0, spec.values.draw(random)]);
  const items = added.map(valueOf);
  const atBack = random.chance(0.6);
  const call = (): number =>
    count === 1
      ? handle[atBack ? 'pushBack' : 'pushFront'](items[0])
      : handle[atBack ? 'push' : 'unshift'](...items);
  const next = atBack ? [...rows, ...added] : [...added, ...rows];
  const { capacity = Infinity } = spec.options as { capacity?: number };
  if (next.length > capacity) expectRefusal('TOO_LARGE', call);
  else expectSame(subject.change(next, call), next.length, 'the size after a push');
}

function push(subject: Subject<Handle>): void {
  addItems(subject, 1);
}

function pop(subject: Subject<Handle>): void {
  const { handle, rows, random } = subject;
  const call = random.pick(['pop', 'popBack', 'shift', 'popFront'] as const);
  const atBack = call === 'pop' || call === 'popBack';
  const item = subject.change(atBack ? rows.slice(0, -1) : rows.slice(1), () => handle[call]());
  expectSame(item, rows.at(atBack ? -1 : 0)?.[1], call);
}

export const DEQUE: Kind<Handle> = {
  name: 'deque',
  drawSpec,
  open: (source: Source, name: string, options: object): Handle =>
    source.deque<unknown>(name, options) as Handle,
  rowsOf: (handle: Handle): Row[] => Array.from(handle, (item: unknown): Row => [0, item]),
  read,
  edit: oneOf<Handle>(push, push, pop, pop, oneOf(clearRarely, repeated(pop))),
  fill: (subject: Subject<Handle>): void => addItems(subject, subject.random.between(2, 70)),
};
