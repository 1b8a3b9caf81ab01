// The logged edits of one collection, sorted by key, and the tree as it looks through them.
import {
  type ByteSpan,
  ByteWriter,
  compareBytes,
  corrupt,
  type Difference,
  type Draft,
  Editor,
  type Entries,
  type EntryCursor,
  type Memory,
  MEMORY_SOURCE,
  NO_BYTES,
  Node,
  type Payload,
  spanOf,
  Tree,
  type TreeCursor,
} from '@treering/core';

const NODE_BYTES = 2048;
const MAX_SPARE_BUFFERS = 2048;
/** The log holds no large value, so the bit that would mark one marks a deleted key. */
const TOMBSTONE: Payload = { bytes: NO_BYTES, length: 0, external: true };
const KEY_ONLY: Payload = { ...TOMBSTONE, external: false };

/** Epochs count down, and so differ from those of the drafts that make stored nodes. */
let lastEpoch = 0;

/** A draft or one savepoint in it. Its nodes are those of this epoch and of later ones. */
interface Layer {
  readonly epoch: number;
  readonly replacedBefore: number;
}

/** Makes the next version of trees in memory. The versions before it stay as they are. */
export class OverlayDraft implements Draft {
  readonly editor: Editor = new Editor(this);
  readonly sequence: number;
  readonly nodeBytes: number;
  readonly addressBytes: number;
  openEdits: number = 0;
  /** The nodes of earlier versions that it has replaced. */
  readonly replaced: Node[] = [];
  readonly #spare: Memory[];
  #epoch: number = --lastEpoch;
  readonly #layers: Layer[] = [{ epoch: this.#epoch, replacedBefore: 0 }];

  /** `spare` is memory to reuse. No node is ever stored, so by default an address is only its offset. */
  constructor(
    spare: Memory[],
    { sequence = 0, nodeBytes = NODE_BYTES, addressBytes = 6 }: Partial<Draft> = {},
  ) {
    this.#spare = spare;
    this.sequence = sequence;
    this.nodeBytes = nodeBytes;
    this.addressBytes = addressBytes;
  }

  allocate(sizeBytes: number): Node {
    const reused = sizeBytes > this.nodeBytes ? undefined : this.#spare.pop();
    const bytes = reused?.bytes ?? new Uint8Array(Math.max(sizeBytes, this.nodeBytes));
    const node = new Node(bytes);
    node.words = reused?.words ?? new DataView(bytes.buffer);
    node.epoch = this.#epoch;
    return node;
  }

  owns(node: Node): boolean {
    return node.epoch === this.#epoch;
  }

  retire(node: Node): void {
    if (this.owns(node)) this.#recycle(node);
    else this.replaced.push(node);
  }

  retireSubtree(node: Node): void {
    for (const child of node.children) if (child) this.retireSubtree(child);
    this.retire(node);
  }

  retireValue(): void {}

  /** Keeps the version so far as it is, for a savepoint. */
  beginLayer(): void {
    this.#layers.push({ epoch: (this.#epoch = --lastEpoch), replacedBefore: this.replaced.length });
  }

  /** What the savepoint replaced of the layer below it, no rollback can now bring back. */
  mergeLayer(): void {
    const { replacedBefore } = this.#layers.pop() as Layer;
    const { epoch } = this.#layers[this.#layers.length - 1];
    for (const node of this.replaced.splice(replacedBefore)) {
      if (node.epoch <= epoch) this.#recycle(node);
      else this.replaced.push(node);
    }
  }

  dropLayer(): void {
    this.replaced.length = (this.#layers.pop() as Layer).replacedBefore;
  }

  /** For when the new version has been published, and nobody can be reading an earlier one. */
  recycleReplaced(): void {
    for (const node of this.replaced.splice(0)) this.#recycle(node);
  }

  #recycle(node: Node): void {
    const isReusable = node.roomBytes === this.nodeBytes && this.#spare.length < MAX_SPARE_BUFFERS;
    if (isReusable) this.#spare.push({ bytes: node.bytes, words: node.words });
    node.release();
  }
}

/** Each key in `edits` is in the tree beneath unless it is in `added`. Those in `gone` are deleted. */
export class Overlay {
  readonly name: Uint8Array;
  readonly edits: Tree;
  readonly added: Tree;
  readonly gone: Tree;
  /** Like the collection's header, if a commit has been logged since that was written. */
  revision: number;
  shapes: Uint8Array;
  #filter: KeyFilter;

  /** Starts as `earlier` is, which it leaves alone. */
  constructor(name: Uint8Array, earlier?: Overlay) {
    this.name = name;
    this.edits = new Tree(MEMORY_SOURCE, earlier?.edits.root);
    this.edits.version = earlier?.edits.version ?? 0;
    this.added = new Tree(MEMORY_SOURCE, earlier?.added.root);
    this.gone = new Tree(MEMORY_SOURCE, earlier?.gone.root);
    this.revision = earlier?.revision ?? 0;
    this.shapes = earlier?.shapes ?? NO_BYTES;
    this.#filter = earlier ? earlier.#filter : new KeyFilter(this.edits);
  }

  /** How many more entries the collection has than its tree. */
  get growth(): number {
    return this.added.size - this.gone.size;
  }

  /** The leaf with the edit of `key`, at `edits.foundIndex`. If that is external, the key is deleted. */
  find(key: ByteSpan): Node | undefined {
    return this.#filter.mayHave(key) ? this.edits.find(key) : undefined;
  }

  /** Sets a value or, without one, deletes the key. */
  edit(
    { editor }: OverlayDraft,
    key: ByteSpan,
    value: ByteSpan | undefined,
    isInTree: boolean,
  ): void {
    if (value === undefined && !isInTree) {
      if (editor.remove(this.edits, key)) editor.remove(this.added, key);
      return;
    }
    const payload = value
      ? { bytes: value.bytes, length: value.length, words: value.words, external: false }
      : TOMBSTONE;
    const isNew = editor.put(this.edits, key, payload);
    if (isNew && !this.#filter.add(key)) this.#filter = new KeyFilter(this.edits);
    if (value === undefined) editor.put(this.gone, key, KEY_ONLY);
    else if (isNew && !isInTree) editor.put(this.added, key, KEY_ONLY);
    else if (!isNew && this.gone.size > 0) editor.remove(this.gone, key);
  }

  /** Forgets the edits from `from` up to `to`, which have been merged. Without `to`, to the end. */
  drop({ editor }: OverlayDraft, from: Uint8Array, to: Uint8Array | undefined): void {
    for (const tree of [this.edits, this.added, this.gone]) {
      const cursor = tree.cursor();
      editor.removeBetween(
        tree,
        cursor.rank(spanOf(from)),
        to ? cursor.rank(spanOf(to)) : tree.size,
      );
    }
  }

  /** The edits from a key on, each valid until the next. A deleted key has no value. */
  *from(
    first: Uint8Array = NO_BYTES,
  ): Generator<[key: ByteWriter, value: Payload | undefined], void> {
    const cursor = this.edits.cursor();
    const [key, value] = [
      ByteWriter.scratch(),
      Object.assign(ByteWriter.scratch(), { external: false }),
    ];
    for (let position = cursor.rank(spanOf(first)); position < this.edits.size; position++) {
      const { leaf, index } = cursor.moveTo(position);
      value.reset().append(leaf.bytes, leaf.payloadStart(index), leaf.entryEnd(index));
      yield [leaf.keyInto(index, key), leaf.isExternal(index) ? undefined : value];
    }
  }
}

/** Each key sets one bit in so many, at most. */
const BITS_PER_KEY = 8;

/** Knows that most absent keys are absent. Bits are only ever set, so versions can share one. */
class KeyFilter {
  readonly #words: Int32Array;
  readonly #shift: number;
  #room: number;

  constructor(keys: Tree) {
    this.#shift = Math.clz32((2 * keys.size + 32) * BITS_PER_KEY);
    this.#words = new Int32Array(2 ** (27 - this.#shift));
    this.#room = (this.#words.length * 32) / BITS_PER_KEY;
    const [cursor, key] = [keys.cursor(), new ByteWriter()];
    for (let position = 0; position < keys.size; position++) {
      this.add(cursor.moveTo(position).leaf.keyInto(cursor.index, key));
    }
  }

  mayHave(key: ByteSpan): boolean {
    const bit = this.#bitOf(key);
    return (this.#words[bit >>> 5] & (1 << bit)) !== 0;
  }

  /** Says whether it has room for more. */
  add(key: ByteSpan): boolean {
    const bit = this.#bitOf(key);
    this.#words[bit >>> 5] |= 1 << bit;
    return --this.#room > 0;
  }

  #bitOf({ bytes, length }: ByteSpan): number {
    let hash = length;
    for (let at = 0; at < length; at++) hash = Math.imul(hash ^ bytes[at], 0x01000193);
    return Math.imul(hash ^ (hash >>> 15), 0x9e3779b1) >>> this.#shift;
  }
}

/** A tree as it looks through an overlay. */
export class OverlayView implements Entries {
  readonly tree: Tree;
  readonly overlay: Overlay;

  constructor(tree: Tree, overlay: Overlay) {
    this.tree = tree;
    this.overlay = overlay;
  }

  get size(): number {
    return this.tree.size + this.overlay.growth;
  }

  get version(): number {
    return this.overlay.edits.version;
  }

  cursor(): EntryCursor {
    return new OverlayCursor(this);
  }
}

/** Further than this, or over more deleted keys, a search by counts is quicker than stepping. */
const MOST_STEPS = 64;

/** Merges the tree's entries with the edits. It stands in a gap between two entries of the view. */
class OverlayCursor implements EntryCursor {
  readonly tree: OverlayView;
  leaf: Node;
  index: number = 0;
  readonly #stored: TreeCursor;
  readonly #edits: TreeCursor;
  /** How many lie before the gap: of the view's entries, the tree's, and the edits. */
  #position: number = 0;
  #storedBefore: number = 0;
  #editsBefore: number = 0;
  #version: number;
  /** Where the key of one edit falls in one leaf of the tree, as `Node.search` gives it. */
  #place: { leaf: Node; edit: number; found: number } | undefined = undefined;
  readonly #key: ByteWriter = new ByteWriter();

  constructor(view: OverlayView) {
    this.tree = view;
    this.#stored = view.tree.cursor();
    this.#edits = view.overlay.edits.cursor();
    this.#version = view.version;
    this.leaf = this.#stored.leaf;
  }

  rank(key: ByteSpan, orEqual: boolean = false): number {
    const { added, gone } = this.tree.overlay;
    const stored = this.#stored.rank(key, orEqual);
    const growth = added.cursor().rank(key, orEqual) - gone.cursor().rank(key, orEqual);
    this.#standAt(stored + growth, stored, this.#edits.rank(key, orEqual));
    return this.#position;
  }

  moveTo(position: number): this {
    const { size, version, tree, overlay } = this.tree;
    if (version !== this.#version || position < this.#position - position) this.#standAt(0, 0, 0);
    if (size - position < position - this.#position)
      this.#standAt(size, tree.size, overlay.edits.size);
    const direction = position < this.#position ? -1 : 1;
    const end = direction > 0 ? position + 1 : position;
    if (Math.abs(end - this.#position) <= MOST_STEPS) {
      for (let steps = 0; steps < MOST_STEPS; steps++) {
        this.#step(direction);
        if (this.#position === end) return this;
      }
    }
    this.#standBefore(position);
    this.#step(1);
    return this;
  }

  #standAt(position: number, storedBefore: number, editsBefore: number): void {
    this.#position = position;
    this.#storedBefore = storedBefore;
    this.#editsBefore = editsBefore;
    this.#version = this.tree.version;
    this.#place = undefined;
  }

  /** Bisects the edits for the last one that is not after `position`. From there on, all is the tree's. */
  #standBefore(position: number): void {
    const keyOf = (edit: number): ByteSpan =>
      this.#edits.moveTo(edit).leaf.keyInto(this.#edits.index, this.#key);
    let [low, high] = [0, this.tree.overlay.edits.size];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.rank(keyOf(middle), true) <= position) low = middle + 1;
      else high = middle;
    }
    if (low === 0) this.#standAt(0, 0, 0);
    else this.rank(keyOf(low - 1), true);
    this.#standAt(position, this.#storedBefore + position - this.#position, low);
  }

  /** Passes the next key of the tree or the edits, which is an entry unless it has been deleted. */
  #step(direction: 1 | -1): void {
    const { tree, overlay } = this.tree;
    const back = direction > 0 ? 0 : 1;
    const [storedAt, editAt] = [this.#storedBefore - back, this.#editsBefore - back];
    const stored =
      storedAt >= 0 && storedAt < tree.size ? this.#stored.moveTo(storedAt) : undefined;
    const hasEdit = editAt >= 0 && editAt < overlay.edits.size;
    if (!stored && !hasEdit) throw corrupt('the log disagrees with the tree about its keys');
    const order = !stored ? -1 : !hasEdit ? 1 : this.#compare(editAt, stored) * direction;
    const { leaf, index } = stored && order > 0 ? stored : this.#edits.moveTo(editAt);
    if (order >= 0) this.#storedBefore += direction;
    if (order <= 0) this.#editsBefore += direction;
    if (order > 0 || !leaf.isExternal(index)) this.#position += direction;
    this.leaf = leaf;
    this.index = index;
  }

  /** An edit's key against an entry of the tree, with one search for each leaf. */
  #compare(edit: number, { leaf, index }: TreeCursor): number {
    if (this.#place?.leaf !== leaf || this.#place.edit !== edit) {
      const key = this.#edits.moveTo(edit).leaf.keyInto(this.#edits.index, this.#key);
      this.#place = { leaf, edit, found: leaf.search(key, undefined) };
    }
    const { found } = this.#place;
    return found >= 0 ? found - index : ~found > index ? 1 : -1;
  }
}

/** The keys of two lists of differences, in order and each once. */
export function* keysOfEither(
  first: Iterable<Difference>,
  second: Iterable<Difference>,
): Generator<Uint8Array, void> {
  const [left, right] = [first[Symbol.iterator](), second[Symbol.iterator]()];
  const nextOf = (source: Iterator<Difference>): Uint8Array | undefined => {
    const { before, after } = source.next().value ?? {};
    return (after ?? before)?.leaf.key((after ?? before).index);
  };
  for (let [a, b] = [nextOf(left), nextOf(right)]; a ?? b;) {
    const order = a && b ? compareBytes(a, b) : a ? -1 : 1;
    yield (order <= 0 ? a : b) as Uint8Array;
    if (order <= 0) a = nextOf(left);
    if (order >= 0) b = nextOf(right);
  }
}
