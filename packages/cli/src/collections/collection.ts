import {
  type Change,
  type CollectionSpec,
  type MapReads,
  type Range,
  type ReadonlyCollection,
  type Snapshot,
  type TaskOptions,
  TreeringError,
} from '@treering/db';
import { hasCode, invalid, isBadInput } from '../errors';
import { quoted } from '../terminal/text';
import { readTyped, type TextType } from '../typed';

/** An entry of any kind of collection. A set's has no value, and a deque's key is its index. */
export interface Row {
  readonly key: unknown;
  readonly value?: unknown;
  readonly expiresAt?: Date;
}

export interface AnyHandle extends ReadonlyCollection<unknown, unknown> {
  clear(): void;
}

export type Rows = AsyncIterable<Row>;

/** How many entries stand for the types of all, where there is no order to search by. */
export const SAMPLE_ENTRIES = 64;

/** A search met a custom order, which exists only as code in the program that made it. */
export class OrderUnknown extends TreeringError {
  constructor(name: string) {
    super(
      'MISMATCH',
      `${quoted(name)} is sorted by a custom compare, which is not stored in the file, so it can ` +
        'be listed and exported but not searched or changed. scan takes --offset and --limit',
    );
  }
}

/** The one face that all kinds of collection show to the commands. */
export abstract class Collection<Handle extends AnyHandle = AnyHandle> {
  readonly spec: CollectionSpec;
  protected readonly handle: Handle;

  constructor(handle: Handle, spec: CollectionSpec) {
    this.handle = handle;
    this.spec = spec;
  }

  get name(): string {
    return this.handle.name;
  }

  get size(): number {
    return this.handle.size;
  }

  get hasCustomOrder(): boolean {
    return this.spec.customKeyOrder || this.spec.customValueOrder;
  }

  abstract rows(range: Range<unknown>): Iterable<Row>;

  /** As `rows`, but it may leave the values unread. */
  abstract keys(range: Range<unknown>): Iterable<unknown>;

  abstract count(range: Range<unknown>): number;

  /** None if the key is absent, `true` in a set, and perhaps many in a table. */
  abstract valuesOf(key: unknown): Iterable<unknown>;

  abstract put(row: Row): void;

  /** Returns how many entries went. Only a table takes a value. */
  abstract remove(row: Row): number;

  /** Returns how many entries went. Without an order, `count` refuses every range but the whole. */
  removeRange(range: Range<unknown>): number {
    const count = this.count(range);
    this.clear();
    return count;
  }

  /** A few stored keys, by which to judge the type of `key`. It is among them if it is stored. */
  keysNear(key: unknown): unknown[] {
    return sample((): unknown[] => this.neighbours(key));
  }

  someValues(): unknown[] {
    return sample(() =>
      Array.from(this.rows({ limit: SAMPLE_ENTRIES }), ({ value }: Row) => value),
    );
  }

  /** Adds rows in the order given. Kinds that gain by sorting them first do that instead. */
  async load(rows: Rows, _task: TaskOptions): Promise<void> {
    for await (const row of rows) this.put(row);
  }

  changes(from: Snapshot, to: Snapshot): Iterable<Change<unknown, unknown>> {
    return this.handle.diff(from, to);
  }

  /** Only a tree and a hash map have indexes and deadlines. */
  get map(): MapReads<unknown, unknown> | undefined {
    return undefined;
  }

  clear(): void {
    this.handle.clear();
  }

  dump(): string {
    return this.handle.dump();
  }

  readKey(text: string, type: TextType | undefined): unknown {
    return readTyped('key', text, this.spec.keyCodec, type);
  }

  readValue(text: string, type: TextType | undefined): unknown {
    return readTyped('value', text, this.spec.valueCodec, type);
  }

  protected abstract neighbours(key: unknown): unknown[];

  /** Throws if the range has any part but these. */
  protected requireOnly(range: Range<unknown>, allowed: readonly string[], reason: string): void {
    for (const [part, given] of Object.entries(range)) {
      if (given === undefined || allowed.includes(part)) continue;
      throw invalid(
        `--${part} has no meaning for ${quoted(this.name)}: a ${this.spec.kind} ${reason}`,
      );
    }
  }
}

/** A sample serves only a note. An unknown order, or damage beside a sound key, must not stop the command. */
function sample(take: () => unknown[]): unknown[] {
  try {
    return take();
  } catch (error) {
    if (isBadInput(error) || hasCode(error, 'CORRUPT')) return [];
    throw error;
  }
}
