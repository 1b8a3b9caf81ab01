import {
  type Bound,
  ByteWriter,
  invalid,
  type Key,
  type KeyRange,
  type LeafEntry,
  type Node,
  type Range,
  renderValue,
  TreeringError,
  WHOLE_RANGE,
} from '@treering/core';
import { appendKeyPart, AT_VALUE, attachedName, labelOf, pairsIn } from '@treering/kinds';
import type { Catalog, StoredCollection } from '@treering/store';
import { requireName } from '../api/arguments';
import type { Entry, Scan } from '../api/collection';
import type { CollectionIndex } from '../api/indexes';
import { AttachedCollection, type BuiltIndex, IndexView } from '../attached/attached';
import { attachedSpec, declarationsIn } from '../attached/declarations';
import { INDEX_KEYS, indexKeyOf } from '../attached/index-layout';
import type { Clock } from '../attached/supplies';
import type { Scope } from '../session/scope';
import { Binding, type Projection } from './binding';
import { SortedHandle } from './handle';
import { firstOf } from './scans';

/** Its keys are index keys, and what it resolves to is an `IndexView`. */
class IndexBinding<K, V> extends Binding<Key, Key> {
  readonly owner: Binding<K, V>;
  readonly #entryBuffer: ByteWriter = ByteWriter.scratch();

  constructor(owner: Binding<K, V>, name: string) {
    const spec = attachedSpec('tree', INDEX_KEYS.codec.id, '');
    super(owner.store, { name, spec, keyCoder: INDEX_KEYS, valueCoder: INDEX_KEYS });
    this.owner = owner;
  }

  get label(): string {
    return labelOf(attachedName(this.owner.name, 'index', this.name));
  }

  override resolve(catalog: Catalog, clock: Clock): IndexView {
    const owner = this.owner.resolve(catalog, clock);
    if (owner instanceof AttachedCollection) {
      const index = owner.indexes.find(
        ({ layout }: BuiltIndex) => layout.declaration.name === this.name,
      );
      if (index !== undefined) return new IndexView(owner, index);
    }
    const names = declarationsIn(catalog, this.owner.name).indexes.map(({ name }) => name);
    if (names.includes(this.name)) {
      throw new TreeringError(
        'MISMATCH',
        `${this.label} is not built; declare it on a handle that can write`,
      );
    }
    const others = names.map((name: string): string => renderValue(name)).join(', ') || 'none';
    throw new TreeringError(
      'NOT_FOUND',
      `${renderValue(this.owner.name)} has no index ${renderValue(this.name)}; it has ${others}`,
    );
  }

  /** The first entry that has an index key. */
  firstWith(view: IndexView, key: Key): LeafEntry | undefined {
    const encoded = this.appendBound(key, this.keyBuffer());
    if (view.layout.declaration.unique) {
      const leaf = view.find(appendKeyPart(encoded, AT_VALUE, this.#entryBuffer.reset()));
      return leaf && { leaf, index: view.foundIndex };
    }
    const only: Bound[] = [{ key: encoded, inclusive: true }];
    return firstOf(view, pairsIn({ ...WHOLE_RANGE, lower: only, upper: only }));
  }

  override keyAt(leaf: Node, index: number): Key {
    return indexKeyOf(this.storedKeyAt(leaf, index));
  }
}

export function openIndex<K, V>(
  scope: Scope,
  owner: Binding<K, V>,
  name: string,
): CollectionIndex<Key, K, V> {
  // A program may ask for the index at each lookup.
  let binding = owner.indexBindings?.get(name) as IndexBinding<K, V> | undefined;
  if (binding === undefined) {
    requireName(name, 'an index');
    scope.read((binding = new IndexBinding(owner, name)), (): void => {});
    (owner.indexBindings ??= new Map()).set(name, binding);
  }
  return new IndexHandle(scope, binding);
}

/** It has the reading calls of a sorted collection, and refuses those that it inherits besides. */
class IndexHandle<K, V> extends SortedHandle<Key, Key, Entry<K, V>, IndexBinding<K, V>> {
  get(key: Key): V | undefined {
    return this.scope.read(this.binding, (view: IndexView): V | undefined => {
      const at = this.binding.firstWith(view, key);
      return at && this.#valueAt(view, at.leaf, at.index);
    });
  }

  override has(key: Key): boolean {
    return this.scope.read(this.binding, (view: IndexView) => !!this.binding.firstWith(view, key));
  }

  entries(range?: Range<Key>): Scan<Entry<K, V>> {
    return this.scan(this.entryAt.bind(this), this.keyRange(range));
  }

  override keys(range?: Range<Key>): Scan<never> {
    const { keyCoder, store } = this.binding.owner;
    return this.#scanView(range, (view: IndexView, leaf: Node, index: number) => {
      const primary = view.layout.primaryAt(view, leaf, index);
      return store.userCode.decode(keyCoder, primary, 0, primary.length) as never;
    });
  }

  values(range?: Range<Key>): Scan<V> {
    return this.#scanView(range, this.#valueAt.bind(this));
  }

  indexKeys(range?: Range<Key>): Scan<Key> {
    return super.keys(range);
  }

  [Symbol.iterator](): Scan<Entry<K, V>> {
    return this.entries();
  }

  override diff(): never {
    throw invalid(`${this.binding.label} has no diff; take that of the collection`);
  }

  protected override keyRange(range: Range<Key> | undefined): KeyRange {
    return pairsIn(super.keyRange(range));
  }

  protected override entryAt(collection: StoredCollection, leaf: Node, index: number): Entry<K, V> {
    const view = collection as IndexView;
    const { stored } = view.owner;
    return this.binding.owner.entryAt(stored, view.follow(leaf, index), stored.foundIndex);
  }

  #valueAt(view: IndexView, leaf: Node, index: number): V {
    const { stored } = view.owner;
    return this.binding.owner.valueAt(stored, view.follow(leaf, index), stored.foundIndex);
  }

  #scanView<T>(
    range: Range<Key> | undefined,
    project: (view: IndexView, leaf: Node, index: number) => T,
  ): Scan<T> {
    return this.scan(project as Projection<T>, this.keyRange(range));
  }
}
