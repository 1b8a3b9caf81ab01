import type {
  Deque,
  Entry,
  HashMap,
  HashSet,
  MapReads,
  Range,
  Table,
  TaskOptions,
  TreeMap,
  TreeSet,
} from '@treering/db';
import { invalid } from '../errors';
import { quoted } from '../terminal/text';
import { Collection, type Row, type Rows, SAMPLE_ENTRIES } from './collection';

abstract class Sorted<
  H extends TreeMap<unknown, unknown> | Table<unknown, unknown> | TreeSet<unknown>,
> extends Collection<H> {
  keys(range: Range<unknown>): Iterable<unknown> {
    return this.handle.keys(range);
  }

  count(range: Range<unknown>): number {
    return this.handle.count(range);
  }

  override removeRange(range: Range<unknown>): number {
    return this.handle.deleteRange(range);
  }

  /** Keys sort by type first, so if any is of this one's type, a neighbour is. */
  protected neighbours(key: unknown): unknown[] {
    const below = this.keys({ lt: key, reverse: true, limit: 1 });
    return [...below, ...this.keys({ gte: key, limit: 1 })];
  }
}

export class TreeCollection extends Sorted<TreeMap<unknown, unknown>> {
  override get map(): MapReads<unknown, unknown> {
    return this.handle;
  }

  rows(range: Range<unknown>): Iterable<Row> {
    return asRows(this.handle.entries(range));
  }

  valuesOf(key: unknown): unknown[] {
    return present(this.handle.get(key));
  }

  put({ key, value, expiresAt }: Row): void {
    this.handle.set(key, value, { expiresAt });
  }

  remove({ key }: Row): number {
    return Number(this.handle.delete(key));
  }

  override async load(rows: Rows, task: TaskOptions): Promise<void> {
    await this.handle.load(asEntries(rows), task);
  }
}

export class TableCollection extends Sorted<Table<unknown, unknown>> {
  rows(range: Range<unknown>): Iterable<Row> {
    return asRows(this.handle.entries(range));
  }

  valuesOf(key: unknown): Iterable<unknown> {
    return this.handle.valuesOf(key);
  }

  put({ key, value }: Row): void {
    this.handle.add(key, value);
  }

  remove({ key, value }: Row): number {
    return value === undefined
      ? this.handle.deleteAll(key)
      : Number(this.handle.delete(key, value));
  }

  override async load(rows: Rows, task: TaskOptions): Promise<void> {
    await this.handle.load(asEntries(rows), task);
  }
}

export class TreeSetCollection extends Sorted<TreeSet<unknown>> {
  *rows(range: Range<unknown>): Iterable<Row> {
    for (const key of this.keys(range)) yield { key };
  }

  valuesOf(key: unknown): unknown[] {
    return this.handle.has(key) ? [true] : [];
  }

  put({ key }: Row): void {
    this.handle.add(key);
  }

  remove({ key }: Row): number {
    return Number(this.handle.delete(key));
  }

  override async load(rows: Rows, task: TaskOptions): Promise<void> {
    await this.handle.load(asKeys(rows), task);
  }
}

abstract class Hashed<
  H extends HashMap<unknown, unknown> | HashSet<unknown>,
> extends Collection<H> {
  keys(range: Range<unknown>): Iterable<unknown> {
    return this.slice(range, (): Iterable<unknown> => this.handle.keys());
  }

  count(range: Range<unknown>): number {
    this.requireOnly(range, [], 'has no order');
    return this.size;
  }

  remove({ key }: Row): number {
    return Number(this.handle.delete(key));
  }

  protected neighbours(key: unknown): unknown[] {
    return [...(this.handle.has(key) ? [key] : []), ...this.keys({ limit: SAMPLE_ENTRIES })];
  }

  protected *slice<T>(range: Range<unknown>, all: () => Iterable<T>): Generator<T> {
    this.requireOnly(range, ['offset', 'limit'], 'has no order');
    const { offset = 0, limit = Infinity } = range;
    let position = 0;
    for (const item of all()) {
      if (position >= offset + limit) return;
      if (position++ >= offset) yield item;
    }
  }
}

export class HashMapCollection extends Hashed<HashMap<unknown, unknown>> {
  override get map(): MapReads<unknown, unknown> {
    return this.handle;
  }

  rows(range: Range<unknown>): Iterable<Row> {
    return asRows(this.slice(range, () => this.handle.entries()));
  }

  valuesOf(key: unknown): unknown[] {
    return present(this.handle.get(key));
  }

  put({ key, value, expiresAt }: Row): void {
    // The map would take it as a removal.
    if (value === undefined) throw invalid('undefined is not a value');
    this.handle.set(key, value, { expiresAt });
  }

  override async load(rows: Rows, task: TaskOptions): Promise<void> {
    await this.handle.load(asEntries(rows), task);
  }
}

export class HashSetCollection extends Hashed<HashSet<unknown>> {
  *rows(range: Range<unknown>): Iterable<Row> {
    for (const key of this.keys(range)) yield { key };
  }

  valuesOf(key: unknown): unknown[] {
    return this.handle.has(key) ? [true] : [];
  }

  put({ key }: Row): void {
    this.handle.add(key);
  }

  override async load(rows: Rows, task: TaskOptions): Promise<void> {
    await this.handle.load(asKeys(rows), task);
  }
}

/** Its keys are indexes, and the words "front" and "back". Only the ends can be changed. */
export class DequeCollection extends Collection<Deque<unknown>> {
  *rows(range: Range<unknown>): Iterable<Row> {
    this.requireOnly(range, ['offset', 'limit', 'reverse'], 'has no keys');
    const { offset = 0, limit, reverse } = range;
    let index = reverse ? this.size - 1 - offset : offset;
    for (const value of this.handle.values({ offset, limit, reverse })) {
      yield { key: reverse ? index-- : index++, value };
    }
  }

  *keys(range: Range<unknown>): Iterable<unknown> {
    for (const { key } of this.rows(range)) yield key;
  }

  count(range: Range<unknown>): number {
    this.requireOnly(range, [], 'has no keys');
    return this.size;
  }

  valuesOf(key: unknown): unknown[] {
    return present(this.handle.at(key === 'front' ? 0 : key === 'back' ? -1 : Number(key)));
  }

  put({ key = 'back', value }: Row): void {
    if (this.#isFront(key)) this.handle.pushFront(value);
    else this.handle.pushBack(value);
  }

  remove({ key }: Row): number {
    return present(this.#isFront(key) ? this.handle.popFront() : this.handle.popBack()).length;
  }

  override readKey(text: string): unknown {
    if (text === 'front' || text === 'back') return text;
    if (/^-?\d+$/.test(text)) return Number(text);
    throw invalid(
      `${quoted(this.name)} is a deque; give front, back or an index, not ${quoted(text)}`,
    );
  }

  protected neighbours(): unknown[] {
    return [];
  }

  #isFront(key: unknown): boolean {
    if (key === 'front' || key === 'back') return key === 'front';
    throw invalid(
      `${quoted(this.name)} is a deque, which changes only at its ends; give front or back`,
    );
  }
}

function present(value: unknown): unknown[] {
  return value === undefined ? [] : [value];
}

function* asRows(entries: Iterable<Entry<unknown, unknown>>): Generator<Row> {
  for (const [key, value] of entries) yield { key, value };
}

async function* asEntries(rows: Rows): AsyncGenerator<Entry<unknown, unknown>> {
  for await (const { key, value } of rows) yield [key, value];
}

async function* asKeys(rows: Rows): AsyncGenerator<unknown> {
  for await (const { key } of rows) yield key;
}
