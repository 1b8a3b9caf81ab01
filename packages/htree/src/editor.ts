import {
  type Address,
  addToChildCount,
  ASCENDING_STREAK,
  BucketLimits,
  BucketPacker,
  type ByteSpan,
  copyNode,
  type Draft,
  Editor,
  entriesOf,
  Entry,
  entryBytes,
  insertRun,
  isDirectory,
  linkChild,
  type Node,
  type NodeSource,
  ownNode,
  ownSlot,
  type Payload,
  removeEntries,
  removeRun,
  type Run,
  runBytes,
  runIndex,
  Tree,
  tryInsert,
  trySetPayload,
} from '@treering/core';

/**
 * The writing half of the H-tree. Like the B-tree's editor, it finds its path without changing
 * anything, then copies that path, then changes the bucket and repairs the way back up. Its keys
 * are stored keys: the hash, then the encoded key.
 */
export class HashEditor {
  readonly #draft: Draft;
  readonly #limits: BucketLimits;
  #lastIndex: number = 0;
  #streak: number = 0;

  /** With a `bucketEntries` of zero, only their bytes limit buckets. */
  constructor(draft: Draft, bucketEntries: number) {
    this.#draft = draft;
    this.#limits = new BucketLimits(draft.nodeBytes, bucketEntries);
  }

  /** Sets the payload of `key`, and says whether the key is new. */
  put(tree: Tree, key: ByteSpan, payload: Payload): boolean {
    const path = this.#findPath(tree, key);
    const index = path === undefined ? ~0 : searchFromEnd(path, key);
    this.#begin(tree);
    if (path === undefined) tree.root = this.#bucketOf(key, payload);
    else if (path.isBesideKey) this.#addBucket(path, key, payload);
    else if (!path.nodes[path.end].isLeaf) {
      this.#editCollisions(path, (editor: Editor, keys: Tree) => editor.put(keys, key, payload));
    } else if (index < 0) this.#insert(path, ~index, key, payload);
    else this.#update(path, index, payload);
    this.#draft.openEdits--;
    return index < 0;
  }

  /** Removes `key`, and says whether it was there. */
  remove(tree: Tree, key: ByteSpan): boolean {
    const path = this.#findPath(tree, key);
    const index = path === undefined ? ~0 : searchFromEnd(path, key);
    if (path === undefined || index < 0) return false;
    this.#begin(tree);
    if (path.nodes[path.end].isLeaf) this.#delete(path, index);
    else this.#editCollisions(path, (editor: Editor, keys: Tree) => editor.remove(keys, key));
    this.#draft.openEdits--;
    return true;
  }

  #findPath(tree: Tree, key: ByteSpan): HashPath | undefined {
    tree.source.trim();
    const root = tree.loadRoot();
    return root && new HashPath(this.#draft, tree, root, key);
  }

  #begin(tree: Tree): void {
    this.#draft.openEdits++;
    tree.version++;
  }

  #insert(path: HashPath, index: number, key: ByteSpan, payload: Payload): void {
    const { end } = path;
    path.own(end);
    this.#streak = index === this.#lastIndex + 1 ? this.#streak + 1 : 0;
    this.#lastIndex = index;
    const addedBytes = entryBytes(key.length - path.nodes[end].prefixLength, payload.length);
    const bucket = this.#withRoom(path, 1, addedBytes);
    if (bucket && tryInsert({ nodeBytes: bucket.roomBytes }, bucket, index, key, payload)) {
      return path.addToCounts(end, 1);
    }
    const entries = entriesOf(path.nodes[end]);
    entries.splice(index, 0, Entry.of(key, payload));
    this.#split(path, entries, this.#streak >= ASCENDING_STREAK ? index : 0);
  }

  #update(path: HashPath, index: number, payload: Payload): void {
    const { end } = path;
    path.own(end);
    const old = path.nodes[end];
    if (old.isExternal(index)) this.#draft.retireValue(old, index);
    const growth = payload.length - (old.entryEnd(index) - old.payloadStart(index));
    const bucket = growth > 0 ? this.#withRoom(path, 0, growth) : old;
    if (bucket && trySetPayload({ nodeBytes: bucket.roomBytes }, bucket, index, payload)) {
      if (growth < 0) this.#shrink(path, end);
      return;
    }
    const entries = entriesOf(path.nodes[end]);
    entries[index].setPayload(payload);
    this.#split(path, entries);
  }

  #delete(path: HashPath, index: number): void {
    const { end } = path;
    path.own(end);
    const bucket = path.nodes[end];
    if (bucket.isExternal(index)) this.#draft.retireValue(bucket, index);
    removeEntries(bucket, index, index + 1);
    path.addToCounts(end, -1);
    this.#shrink(path, end);
  }

  /** The path's bucket, ready to grow in place, unless that would take it past its limits. */
  #withRoom(path: HashPath, addedEntries: number, addedBytes: number): Node | undefined {
    const { end } = path;
    const { count, sizeBytes, prefixLength } = path.nodes[end];
    // An edit in place keeps the prefix, so if that includes the slot, it stays the only one.
    const isOneSlot = prefixLength >= end;
    const fits =
      count + addedEntries <= this.#limits.mostEntries(end - 1, isOneSlot) &&
      sizeBytes + addedBytes <= this.#limits.mostBytes(end - 1, isOneSlot);
    return fits ? path.makeRoom(end, addedBytes) : undefined;
  }

  /** Replaces the path's bucket by what `entries` need: one bucket, several, or a directory. */
  #split(path: HashPath, entries: Entry[], frontier?: number): void {
    const { end } = path;
    const bucket = path.nodes[end];
    path.replaceRuns(end, 1, this.#packer(entries, frontier).runs(end - 1));
    this.#draft.retire(bucket);
  }

  /** The new bucket gets all the empty slots on its side of the child at which the path ends. */
  #addBucket(path: HashPath, key: ByteSpan, payload: Payload): void {
    const { end } = path;
    path.own(end - 1);
    const neighbour = path.nodes[end];
    const taken = ownSlot(neighbour, end - 1);
    const bucket = this.#bucketOf(key, payload);
    const isBefore = key.bytes[end - 1] < taken;
    path.replaceRuns(end, 1, [
      { start: 0, child: isBefore ? bucket : neighbour },
      isBefore ? { start: taken, child: neighbour } : { start: taken + 1, child: bucket },
    ]);
  }

  /** Hands the B-tree of equal hashes at the path's end to the B-tree's own editor. */
  #editCollisions(path: HashPath, edit: (editor: Editor, keys: Tree) => void): void {
    const { end, tree } = path;
    path.own(end - 1);
    const keys = new Tree(withoutTrimming(tree.source), path.nodes[end]);
    edit(new Editor(this.#draft), keys);
    const root = keys.loadRoot();
    if (root === undefined) throw new Error('one edit emptied a tree of several leaves');
    path.replace(end, root);
    this.#shrink(path, end);
  }

  /** Repairs upwards from a node that has become smaller. */
  #shrink(path: HashPath, depth: number): void {
    const { nodes, indexes, tree } = path;
    for (; depth > 0; depth--) {
      const node = nodes[depth];
      if (node.count === 0) {
        removeRun(nodes[depth - 1], indexes[depth - 1]);
        this.#draft.retire(node);
      } else if (node.isLeaf && this.#limits.isUnderfull(node)) {
        const index = indexes[depth - 1];
        if (!this.#tryMerge(path, depth, index - 1)) this.#tryMerge(path, depth, index);
      }
      if (nodes[depth - 1].count > 0 && !this.#tryCollapse(path, depth - 1)) return;
    }
    const [root] = nodes;
    if (root.count > 0) return;
    tree.root = undefined;
    this.#draft.retire(root);
  }

  /** Makes one bucket of the two at `depth` in the runs from `leftIndex`, if they fit. */
  #tryMerge(path: HashPath, depth: number, leftIndex: number): boolean {
    const directory = path.nodes[depth - 1];
    if (leftIndex < 0 || leftIndex + 1 >= directory.count) return false;
    const left = path.tree.child(directory, leftIndex);
    const right = path.tree.child(directory, leftIndex + 1);
    if (!left.isLeaf || !right.isLeaf) return false;
    // Judged by their sizes first, since a bucket beside a full one comes here at each deletion.
    const { nodeBytes, entries } = this.#limits;
    if (left.count + right.count > entries) return false;
    if (left.sizeBytes + right.sizeBytes > nodeBytes) return false;
    const packer = this.#packer([...entriesOf(left), ...entriesOf(right)]);
    if (!packer.fits(depth - 1)) return false;
    path.indexes[depth - 1] = leftIndex;
    path.replaceRuns(depth, 2, [{ start: 0, child: packer.bucket() }]);
    this.#draft.retire(left);
    this.#draft.retire(right);
    return true;
  }

  /** A directory that is down to one bucket gives way to it, if the bucket is allowed up there. */
  #tryCollapse(path: HashPath, depth: number): boolean {
    const directory = path.nodes[depth];
    if (directory.count > 1) return false;
    const only = path.tree.child(directory, 0);
    if (!only.isLeaf || !this.#limits.allows(only.count, only.sizeBytes, depth - 1, true)) {
      return false;
    }
    path.replace(depth, only);
    this.#draft.retire(directory);
    return true;
  }

  #bucketOf(key: ByteSpan, payload: Payload): Node {
    return this.#packer([Entry.of(key, payload)]).bucket();
  }

  #packer(entries: readonly Entry[], frontier?: number): BucketPacker {
    return new BucketPacker(this.#draft, this.#limits, entries, frontier);
  }
}

/** The key's index in its leaf, as `Node.search` gives it. */
function searchFromEnd({ tree, nodes, end, isBesideKey }: HashPath, key: ByteSpan): number {
  if (isBesideKey) return ~0;
  let node = nodes[end];
  while (!node.isLeaf) node = tree.child(node, node.childIndex(key, undefined));
  return node.search(key, undefined);
}

/** For an edit within an edit, while the outer one holds nodes that a trim could release. */
function withoutTrimming(source: NodeSource): NodeSource {
  return {
    load: (address: Address): Node => source.load(address),
    trim: (): void => {},
    damage: (address: Address, problem: string): Error => source.damage(address, problem),
  };
}

/** The way from an H-tree's root to one key's place, and the changes that an edit makes along it. */
class HashPath {
  readonly tree: Tree;
  /** The directories by depth, and then the node at which the path ends. */
  readonly nodes: Node[] = [];
  /** The run taken in each directory. */
  readonly indexes: number[] = [];
  /** The path ends at a child that stands for another slot than the key's, which is empty. */
  readonly isBesideKey: boolean = false;
  readonly #draft: Draft;

  /** It only reads, so a failure here does no harm. */
  constructor(draft: Draft, tree: Tree, root: Node, key: ByteSpan) {
    this.#draft = draft;
    this.tree = tree;
    let node = root;
    for (let depth = 0; isDirectory(node) && !this.isBesideKey; depth++) {
      const slot = key.bytes[depth];
      const index = runIndex(node, slot);
      this.nodes.push(node);
      this.indexes.push(index);
      node = tree.child(node, index);
      this.isBesideKey = !node.isLeaf && ownSlot(node, depth) !== slot;
    }
    this.nodes.push(node);
  }

  /** The depth of the last node. */
  get end(): number {
    return this.indexes.length;
  }

  /** Makes the nodes down to `depth` the draft's own. */
  own(depth: number): void {
    // An owned node is reached only through owned ones.
    if (depth < 0 || this.#draft.owns(this.nodes[depth])) return;
    for (let at = 0; at <= depth; at++) this.#link(at, ownNode(this.#draft, this.nodes[at]));
  }

  /** Tells the directories above `depth` that the node there has gained or lost entries. */
  addToCounts(depth: number, change: number): void {
    for (let at = 0; at < depth; at++) addToChildCount(this.nodes[at], this.indexes[at], change);
  }

  /** Puts another node at `depth`. The caller retires the old one. */
  replace(depth: number, node: Node): void {
    this.replaceRuns(depth, 1, [{ start: 0, child: node }]);
  }

  /**
   * Puts `runs` in place of the node at `depth` and its next neighbours, `count` in all. The first
   * run starts where the old first did. The caller retires the old nodes.
   */
  replaceRuns(depth: number, count: number, runs: readonly Run[]): void {
    if (depth === 0) return this.#link(0, runs[0].child);
    const index = this.indexes[depth - 1];
    const directory = this.makeRoom(depth - 1, runBytes(this.#draft, runs.length - count));
    const totalBefore = directory.total;
    this.#link(depth, runs[0].child);
    if (count > 1) removeEntries(directory, index + 1, index + count);
    for (let next = 1; next < runs.length; next++) {
      insertRun(this.#draft, directory, index + next, runs[next]);
    }
    this.addToCounts(depth - 1, directory.total - totalBefore);
  }

  /** The owned node at `depth`, moved to more memory if it lacks room for `addedBytes`. */
  makeRoom(depth: number, addedBytes: number): Node {
    const draft = this.#draft;
    const node = this.nodes[depth];
    const neededBytes = node.sizeBytes + addedBytes;
    if (neededBytes <= node.roomBytes) return node;
    // Whole pages, so that it moves once for each page that it grows by.
    const roomBytes = Math.ceil(neededBytes / draft.nodeBytes) * draft.nodeBytes;
    const allocate = (): Node => draft.allocate(roomBytes);
    this.#link(depth, copyNode({ sequence: draft.sequence, allocate }, node));
    draft.retire(node);
    return this.nodes[depth];
  }

  #link(depth: number, node: Node): void {
    this.nodes[depth] = node;
    if (depth === 0) this.tree.root = node;
    else linkChild(this.nodes[depth - 1], this.indexes[depth - 1], node);
  }
}
