// Writing an H-tree in hash order: building a new one, rewriting an old one, and compacting it.

import {
  BucketLimits,
  BucketPacker,
  buildDirectory,
  type BulkDraft,
  type BulkWriter,
  type ByteSpan,
  CopiedEntry,
  copyOf,
  corrupt,
  type Draft,
  entriesOf,
  type Entry,
  equalBytes,
  FEWEST_RUN_PAGES,
  HASH_BYTES,
  isDirectory,
  isShared,
  isWorthwhile,
  LAST_DEPTH,
  linkChild,
  type Node,
  ownNode,
  pathTo,
  type Payload,
  peekChild,
  type PositionPath,
  type RepackContext,
  type Rewriter,
  type Run,
  runStart,
  spanOf,
  type Tree,
  TreeBuilder,
  TreeCursor,
} from '@treering/core';
import { HashEditor } from './editor';

/**
 * Builds an H-tree from entries in ascending order of their stored keys, giving each bucket as many
 * slots as fit. It holds one bucket's entries and the runs of the directories above them, and
 * stores each node as soon as it is complete.
 */
export class HashBuilder {
  readonly #draft: BulkDraft;
  readonly #limits: BucketLimits;
  /** The finished runs of each unfinished directory, from the root down. */
  readonly #directories: Run[][] = [];
  /** Of the latest entry. It leads through those directories. */
  readonly #hash: Uint8Array = new Uint8Array(HASH_BYTES);
  /** The entries of the unfinished bucket. */
  #waiting: BucketPacker;
  readonly #spare: CopiedEntry[] = [];
  /** Takes the bucket's place once the latest hash has too many keys for one. */
  #collisions: TreeBuilder | undefined = undefined;
  #root: Node | undefined = undefined;

  /** With a `bucketEntries` of zero, only their bytes limit buckets. */
  constructor(draft: BulkDraft, bucketEntries: number) {
    this.#draft = draft;
    this.#limits = new BucketLimits(draft.nodeBytes, bucketEntries);
    this.#waiting = this.#packer([]);
  }

  add(key: ByteSpan, payload: Payload): void {
    this.#place((this.#spare.pop() ?? new CopiedEntry()).copy(key, payload));
  }

  finish(): Node | undefined {
    this.#closeBelow(-1);
    this.#endBucket();
    return this.#root;
  }

  /** Of the directory that the waiting entries belong in; -1 while they may be the root. */
  get #depth(): number {
    return this.#directories.length - 1;
  }

  #place(entry: Entry): void {
    let shared = 0;
    while (shared < HASH_BYTES && entry.keyByte(shared) === this.#hash[shared]) shared++;
    if (shared < HASH_BYTES) this.#closeBelow(shared);
    entry.copyKey(0, HASH_BYTES, this.#hash, 0);
    if (this.#collisions !== undefined) {
      const { payloadBytes: bytes, payloadLength: length, external } = entry;
      this.#collisions.add(spanOf(entry.key()), { bytes, length, external });
      return this.#recycle(entry);
    }

    this.#waiting.add(entry);
    const depth = this.#depth;
    if (this.#waiting.fits(depth)) return;
    // All but the latest entry fitted, so at most its slot is cut off.
    const cuts = this.#waiting.cuts(depth);
    if (cuts.length > 1) this.#endBucket(cuts[0]);
    if (!this.#waiting.fits(depth)) this.#deepen();
  }

  /** The waiting entries are of one slot and too many, so they start again a level down. */
  #deepen(): void {
    const { entries } = this.#waiting;
    this.#waiting = this.#packer([]);
    if (this.#depth < LAST_DEPTH) this.#directories.push([]);
    else this.#collisions = new TreeBuilder(this.#draft, true);
    for (const entry of entries) this.#place(entry);
  }

  /** Ends everything that stands for more than the first `depth` bytes of the latest hash. */
  #closeBelow(depth: number): void {
    const collisions = this.#collisions?.finish();
    this.#collisions = undefined;
    if (collisions !== undefined) this.#addRun(this.#hash, collisions);
    while (this.#depth > depth) {
      this.#endBucket();
      const prefix = this.#hash.subarray(0, this.#depth);
      const directory = buildDirectory(this.#draft, prefix, this.#directories.pop() ?? []);
      this.#draft.storeNow(directory);
      this.#addRun(this.#hash, directory);
    }
  }

  /** Makes a bucket of the first `count` waiting entries. */
  #endBucket(count: number = this.#waiting.entries.length): void {
    if (count === 0) return;
    const { entries } = this.#waiting;
    const bucket = this.#waiting.bucket(0, count);
    this.#draft.storeNow(bucket);
    this.#addRun(entries[0].key(HASH_BYTES), bucket);
    this.#waiting = this.#packer(entries.slice(count));
    for (let index = 0; index < count; index++) this.#recycle(entries[index]);
  }

  #packer(entries: readonly Entry[]): BucketPacker {
    return new BucketPacker(this.#draft, this.#limits, entries, Infinity);
  }

  #recycle(entry: Entry): void {
    if (entry instanceof CopiedEntry) this.#spare.push(entry);
  }

  /** `hash` is that of the child's first key, or of any if they are all of one slot. */
  #addRun(hash: Uint8Array, child: Node): void {
    const depth = this.#depth;
    if (depth < 0) this.#root = child;
    else this.#directories[depth].push({ start: hash[depth], child });
  }
}

/** An empty H-tree is built from the buckets up. Any other is edited, one bucket after another. */
export class HashRewriter implements Rewriter {
  readonly #writer: BulkWriter;
  readonly #tree: Tree;
  readonly #bucketEntries: number;
  readonly #editor: HashEditor;
  #builder: HashBuilder | undefined = undefined;
  #position: number = 0;

  constructor(writer: BulkWriter, tree: Tree, bucketEntries: number) {
    this.#writer = writer;
    this.#tree = tree;
    this.#bucketEntries = bucketEntries;
    this.#editor = new HashEditor(writer.draft, bucketEntries);
  }

  put(key: ByteSpan, payload: Payload): void {
    const tree = this.#tree;
    if (tree.size === 0) {
      this.#builder ??= new HashBuilder(this.#writer.draft, this.#bucketEntries);
      return this.#builder.add(key, payload);
    }
    this.#editor.put(tree, key, payload);
    this.#writer.relieveMemory();
  }

  add(key: ByteSpan, payload: Payload): void {
    const { size } = this.#tree;
    this.put(key, payload);
    if (size > 0) {
      requireInStep(this.#tree.size > size);
      requireInStep(equalBytes(this.#keyHere(), key.bytes.subarray(0, key.length)));
    }
    this.#position++;
  }

  keep(count: number): void {
    this.#position += count;
  }

  drop(count: number): void {
    const tree = this.#tree;
    if (count === tree.size) return this.#writer.editor.clear(tree);
    for (; count > 0; count--) {
      requireInStep(this.#editor.remove(tree, spanOf(this.#keyHere())));
      this.#writer.relieveMemory();
    }
  }

  finish(): Node | undefined {
    const tree = this.#tree;
    if (this.#builder !== undefined) tree.root = this.#builder.finish();
    tree.version++;
    return tree.root;
  }

  #keyHere(): Uint8Array {
    const { leaf, index } = new TreeCursor(this.#tree).moveTo(this.#position);
    return leaf.key(index);
  }
}

/** The caller goes by position and the editor by key. They part only if keys came out of order. */
function requireInStep(isInStep: boolean): void {
  if (!isInStep) throw corrupt('the keys of a hashed collection are out of order');
}

/** Repacks one run of buckets in one directory, and returns the position to go on from. */
export function repackBuckets(
  tree: Tree,
  position: number,
  limits: BucketLimits,
  context: RepackContext,
): number {
  const { draft, budget } = context;
  const path = pathTo(tree, position, context);
  const [directory, first] = [path.parents.at(-1), path.indexes.at(-1) ?? 0];
  if (!path.leaf || directory === undefined || !isDirectory(directory)) return path.end;

  const buckets = bucketsFrom(tree, directory, first, context);
  const entries = buckets.flatMap(entriesOf);
  const depth = directory.prefixLength;
  const packer = new BucketPacker(draft, limits, entries, Infinity);
  if (buckets.length === directory.count && packer.fits(depth - 1)) {
    replaceParent(tree, path, packer.bucket(), buckets, draft);
    budget.writePages -= 2;
    // One step back, as the bucket that took the directory's place may now join the one before.
    return Math.max(path.start - 1, 0);
  }

  if (!isWorthwhile(buckets.length, packer.cuts(depth).length)) return path.start + entries.length;
  const packed = packer.runs(depth);
  packed[0] = { start: runStart(directory, first), child: packed[0].child };
  const runs = Array.from({ length: directory.count }, (_: unknown, index: number): Run => {
    return { start: runStart(directory, index), child: peekChild(directory, index) };
  });
  runs.splice(first, buckets.length, ...packed);
  const prefix = copyOf(directory.bytes, directory.prefixAt, directory.prefixAt + depth);
  replaceParent(tree, path, buildDirectory(draft, prefix, runs), buckets, draft);
  budget.writePages -= packed.length + 1;
  return path.start + entries.length;
}

/** The unshared buckets from the one at `first` on, as far as the budget goes. */
function bucketsFrom(tree: Tree, directory: Node, first: number, context: RepackContext): Node[] {
  const { draft, budget, sharedUpTo } = context;
  const buckets: Node[] = [];
  for (let index = first, pages = 0; index < directory.count; index++) {
    const next = tree.child(directory, index);
    if (!next.isLeaf || isShared(next, sharedUpTo)) break;
    buckets.push(next);
    budget.readPages--;
    pages += next.sizeBytes / draft.nodeBytes;
    if (pages >= Math.max(budget.writePages, FEWEST_RUN_PAGES)) break;
  }
  return buckets;
}

/** Puts `node` in the place of the path's last parent, and retires that and the `children` given. */
function replaceParent(
  tree: Tree,
  { parents, indexes }: PositionPath,
  node: Node,
  children: readonly Node[],
  draft: Draft,
): void {
  for (const old of [...children, parents[parents.length - 1]]) draft.retire(old);
  for (let at = parents.length - 2; at >= 0; at--) {
    const parent = ownNode(draft, parents[at]);
    linkChild(parent, indexes[at], node);
    node = parent;
  }
  tree.root = node;
  tree.version++;
}
