import { type ByteSpan, spanOf } from '../bytes/byte-writer';
import { NO_BYTES } from '../bytes/bytes';
import { type Builder, type BulkDraft, TreeBuilder } from './builder';
import { TreeCursor } from './cursor';
import { Entry, type Payload } from './entry';
import type { Node } from './node';
import { peekChild, Tree } from './tree';

/** An opened node of the old tree, and the first of its entries that has not been passed. */
interface Frame {
  readonly node: Node;
  /** No key of the node is below this. */
  readonly separator: Uint8Array;
  index: number;
}

/** A subtree of the old tree that has not been opened. */
interface Subtree {
  readonly node: Node;
  readonly level: number;
  readonly separator: Uint8Array;
}

/**
 * Makes the next version of a B-tree in one pass from left to right: each old entry is kept or
 * dropped, and new ones come in between. Subtrees that are kept whole are shared without being read,
 * and whatever is opened comes out packed. Apart from `put`, it goes by positions alone and
 * so needs no comparator.
 */
export class TreeRewriter implements Builder {
  readonly #tree: Tree;
  readonly #draft: BulkDraft;
  readonly #builder: TreeBuilder;
  readonly #frames: Frame[] = [];
  /** The old root, until it is opened or passed. */
  #root: Subtree | undefined;
  /** Whether a new entry came last. It may lie above the next subtree's old separator. */
  #followsNewEntry: boolean = false;

  /** The tree is of no use from the first change until `finish`. */
  constructor(tree: Tree, draft: BulkDraft) {
    this.#tree = tree;
    this.#draft = draft;
    this.#builder = new TreeBuilder(draft, tree.order === undefined, this.#open.bind(this));
    const root = tree.loadRoot();
    this.#root = root && { node: root, level: root.level, separator: NO_BYTES };
  }

  add(key: ByteSpan, payload: Payload): void {
    this.#builder.add(key, payload);
    this.#followsNewEntry = true;
  }

  keep(count: number): void {
    this.#pass(count, this.#share.bind(this), this.#copyEntry.bind(this));
  }

  /** Keeps entries, but in new nodes. */
  repack(count: number): void {
    this.#pass(count, (): boolean => false, this.#copyEntry.bind(this));
  }

  drop(count: number): void {
    const dropSubtree = ({ node }: Subtree): boolean => {
      this.#draft.retireSubtree(node);
      return true;
    };
    this.#pass(count, dropSubtree, (leaf: Node, index: number): void => {
      if (leaf.isExternal(index)) this.#draft.retireValue(leaf, index);
    });
  }

  /** Keeps the entries below `key`, and sets its payload. */
  put(key: ByteSpan, payload: Payload): void {
    this.add(this.#dropAt(key) ?? key, payload);
  }

  /** Keeps the rest, and makes the result the tree's root. */
  finish(): Node | undefined {
    this.keep(Infinity);
    this.#tree.root = this.#builder.finish();
    this.#tree.version++;
    return this.#tree.root;
  }

  /** Keeps the entries below `key`, drops the one that is equal to it, and returns that one's key. */
  #dropAt(key: ByteSpan): ByteSpan | undefined {
    const { order } = this.#tree;
    if (this.#root !== undefined) this.#descend(this.#root);
    // Separators rule out whole subtrees, from the top down.
    for (let depth = 0; depth < this.#frames.length; depth++) {
      const frame = this.#frames[depth];
      const { node } = frame;
      if (node.isLeaf) {
        const found = node.search(key, order);
        const end = found < 0 ? ~found : found;
        while (frame.index < end) this.#copyEntry(node, frame.index++);
        if (found !== frame.index) return undefined;
        this.drop(1);
        return order === undefined ? key : spanOf(node.key(found));
      }
      const index = node.childIndex(key, order);
      if (index < frame.index) continue;
      const count = this.#restBelow(depth) + node.countBetween(frame.index, index);
      if (count > 0) this.keep(count);
      // The nodes further down have been passed to their ends.
      this.#frames.length = depth + 1;
      this.#descend(subtreeAt(frame));
    }
    return undefined;
  }

  /** Goes over `count` entries, offering each subtree that lies wholly among them to `whole`. */
  #pass(
    count: number,
    whole: (subtree: Subtree) => boolean,
    single: (leaf: Node, index: number) => void,
  ): void {
    while (count > 0) {
      const frame = this.#frames.at(-1);
      if (frame !== undefined && frame.index === frame.node.count) this.#frames.pop();
      else if (frame?.node.isLeaf) {
        single(frame.node, frame.index++);
        count--;
      } else {
        const subtree = frame === undefined ? this.#root : subtreeAt(frame);
        if (subtree === undefined) return;
        const { total } = subtree.node;
        if (total <= count && whole(subtree)) {
          count -= total;
          this.#stepOver();
        } else this.#descend(subtree);
      }
    }
  }

  /** How many entries are still to come in the open nodes under the one at `depth`. */
  #restBelow(depth: number): number {
    let count = 0;
    for (const { node, index } of this.#frames.slice(depth + 1)) {
      count += node.isLeaf ? node.count - index : node.countBetween(index, node.count);
    }
    return count;
  }

  #share({ node, level, separator }: Subtree): boolean {
    if (!this.#builder.makeWayFor(level)) return false;
    this.#builder.append(this.#followsNewEntry ? this.#firstKey(node) : separator, node, level);
    this.#followsNewEntry = false;
    return true;
  }

  #copyEntry(leaf: Node, index: number): void {
    this.#builder.addEntry(Entry.at(leaf, index));
    this.#followsNewEntry = false;
  }

  #descend({ node, level, separator }: Subtree): void {
    const opened = this.#open(node, level);
    this.#stepOver();
    this.#frames.push({ node: opened, separator, index: 0 });
  }

  #stepOver(): void {
    if (this.#root !== undefined) this.#root = undefined;
    else this.#frames[this.#frames.length - 1].index++;
  }

  #open(node: Node, level: number): Node {
    const { source } = this.#tree;
    source.trim();
    const loaded = new Tree(source, node).loadRoot() ?? node;
    if (loaded.level !== level && loaded.address !== undefined) {
      throw source.damage(loaded.address, `it is of level ${loaded.level} instead of ${level}`);
    }
    const copy = loaded.detach();
    this.#draft.retire(loaded);
    return copy;
  }

  #firstKey(node: Node): Uint8Array {
    return new TreeCursor(new Tree(this.#tree.source, node)).moveTo(0).leaf.key(0);
  }
}

function subtreeAt({ node, separator, index }: Frame): Subtree {
  return {
    node: peekChild(node, index),
    level: node.level - 1,
    separator: index === 0 ? separator : node.key(index),
  };
}
