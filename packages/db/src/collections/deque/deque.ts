import {
  encodeRange,
  invalid,
  type KeyRange,
  type Node,
  renderValue,
  requireIndex,
  requireKnownOptions,
  TreeCursor,
  WHOLE_RANGE,
} from '@treering/core';
import type { CollectionSpec, StoredCollection, StoreTransaction } from '@treering/store';
import type { Entry, Scan } from '../../api/collection';
import type { Deque, DequeOptions, DequeRange, WaitOptions } from '../../api/deque';
import { Connection } from '../../scopes/connection';
import type { Scope } from '../../scopes/scope';
import { Task } from '../../task';
import { editAll } from '../batch';
import { declare, type KindRules } from '../declare';
import { BACK, capacityOf, DequeBinding, type End, FRONT } from './deque-binding';
import { Handle } from '../handle';
import { waitInLine, type Wish } from './waiting-line';

const DEQUE: KindRules = { kind: 'deque', optionNames: ['value', 'compress', 'capacity'] };

/** What a collection's header has room for. */
const MAX_CAPACITY = 2 ** 48 - 1;

export function openDeque<V>(scope: Scope, name: string, options: DequeOptions<V> = {}): Deque<V> {
  const { capacity } = requireKnownOptions(options, DEQUE.optionNames, 'the options of a deque');
  const declaration = declare<number, V>(
    scope,
    DEQUE,
    name,
    options,
    (stored?: CollectionSpec) => ({
      hashSeed: 0,
      capacity: storedCapacity(capacity) ?? stored?.capacity ?? 0,
    }),
  );
  return new DequeHandle(scope, new DequeBinding(scope, declaration));
}

function storedCapacity(capacity: number | undefined): number | undefined {
  if (capacity === undefined) return undefined;
  if (capacity === Infinity) return 0;
  if (Number.isInteger(capacity) && capacity >= 1 && capacity <= MAX_CAPACITY) return capacity;
  throw invalid(
    `capacity must be a whole number from 1 to ${MAX_CAPACITY}, or Infinity, not ${renderValue(capacity)}`,
  );
}

class DequeHandle<V> extends Handle<number, V, DequeBinding<V>> implements Deque<V> {
  get capacity(): number {
    return this.scope.read(this.binding, capacityOf);
  }

  at(index: number): V | undefined {
    requireIndex(index);
    const { binding } = this;
    return this.scope.read(binding, (deque: StoredCollection) => binding.itemAt(deque, index));
  }

  peekFront(): V | undefined {
    return this.at(0);
  }

  peekBack(): V | undefined {
    return this.at(-1);
  }

  pushFront(item: V): number {
    return this.#push(this.scope, FRONT, item);
  }

  pushBack(item: V): number {
    return this.#push(this.scope, BACK, item);
  }

  popFront(): V | undefined {
    return this.#pop(this.scope, FRONT);
  }

  popBack(): V | undefined {
    return this.#pop(this.scope, BACK);
  }

  push(...items: V[]): number {
    return this.#pushAll(BACK, items);
  }

  unshift(...items: V[]): number {
    return this.#pushAll(FRONT, items.reverse());
  }

  pop(): V | undefined {
    return this.popBack();
  }

  shift(): V | undefined {
    return this.popFront();
  }

  async take(options: WaitOptions = {}): Promise<V> {
    return this.#when('take', options, {
      isPossible: (scope: Scope): boolean =>
        scope.read(this.binding, ({ tree }: StoredCollection): boolean => tree.size > 0),
      perform: (scope: Scope): V => this.#pop(scope, FRONT) as V,
    });
  }

  async offer(item: V, options: WaitOptions = {}): Promise<void> {
    // The caller may change the item during the wait, and should hear at once if it is refused.
    const copy = this.binding.copy(item);
    await this.#when('offer', options, {
      isPossible: (scope: Scope): boolean =>
        scope.read(this.binding, (deque: StoredCollection) => deque.tree.size < capacityOf(deque)),
      perform: (scope: Scope): number => this.#push(scope, BACK, copy),
    });
  }

  values(range?: DequeRange): Scan<V> {
    return this.scan(this.binding.valueAt.bind(this.binding), this.#keyRange(range));
  }

  entries(range?: DequeRange): Scan<Entry<number, V>> {
    const { binding } = this;
    return this.scan((deque: StoredCollection, leaf: Node, index: number): Entry<number, V> => {
      const item = binding.valueAt(deque, leaf, index);
      const place = binding.keyAt(leaf, index);
      return [new TreeCursor(deque.tree).rank(binding.encodeKey(deque, place)), item];
    }, this.#keyRange(range));
  }

  forEach(callback: (item: V, index: number, deque: this) => void, thisArg?: unknown): void {
    this.visit((): Scan<Entry<number, V>> => this.entries(), callback, thisArg);
  }

  [Symbol.iterator](): Scan<V> {
    return this.values();
  }

  #keyRange(range: DequeRange | undefined): KeyRange {
    if (range === undefined) return WHOLE_RANGE;
    requireKnownOptions(range, ['reverse', 'offset', 'limit'], "the parts of a deque's range");
    const { binding } = this;
    return encodeRange<number>(range, binding.keyCoder, binding.appendKey.bind(binding));
  }

  #push(scope: Scope, end: End, item: V): number {
    return scope.write(this.binding, (deque: StoredCollection, transaction: StoreTransaction) =>
      this.binding.push(deque, transaction, end, item),
    );
  }

  #pushAll(end: End, items: V[]): number {
    const { binding, scope } = this;
    if (items.length === 1) return this.#push(scope, end, items[0]);
    return scope.write(binding, (deque: StoredCollection, transaction: StoreTransaction) => {
      binding.requireRoom(deque, items.length);
      editAll(transaction, items, (item: V) => binding.push(deque, transaction, end, item) > 0);
      return deque.tree.size;
    });
  }

  #pop(scope: Scope, end: End): V | undefined {
    return scope.write(this.binding, (deque: StoredCollection, transaction: StoreTransaction) =>
      this.binding.pop(deque, transaction, end),
    );
  }

  #when<T>(call: 'take' | 'offer', options: WaitOptions, wish: Wish<T>): T | Promise<T> {
    requireKnownOptions(options, ['signal'], `the options of ${call}()`);
    const { signal } = new Task(`${call}()`, options);
    const { scope, name } = this;
    if (scope instanceof Connection) {
      scope.requireWriter();
      scope.queue.refuseNesting(`${call}()`);
      return waitInLine(scope, `${call} ${name}`, wish, signal);
    }
    // A snapshot refuses the write itself.
    if (!scope.canWrite || wish.isPossible(scope)) return wish.perform(scope);
    throw invalid(
      `the deque ${renderValue(name)} is ${call === 'take' ? 'empty' : 'full'}, and ${call}() ` +
        'cannot wait in a transaction, which keeps all other writers out. Wait outside it',
    );
  }
}
