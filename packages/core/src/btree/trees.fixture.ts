import { compareBytes, spanOf } from '../bytes/bytes';
import { headOf, MAX_NODE_BYTES, readHead } from '../node/layout';
import type { KeyOrder, Node } from '../node/node';
import { MEMORY_SOURCE, MemoryDraft } from '../persistent/memory-draft';
import { Editor } from './editor';
import { Tree } from './tree';

/** A tree in memory that notes each node that is visited. */
export class WatchedTree extends Tree {
  readonly visited = new Set<Node>();

  override child(parent: Node, index: number): Node {
    const child = super.child(parent, index);
    this.visited.add(child);
    return child;
  }
}

/** Edits a tree through a series of drafts, as transactions do. */
export class Workbench {
  readonly tree: WatchedTree;
  draft: MemoryDraft;
  editor: Editor;

  constructor(nodeBytes: number, order?: KeyOrder) {
    this.tree = new WatchedTree(MEMORY_SOURCE, undefined, order);
    this.draft = new MemoryDraft(1, nodeBytes);
    this.editor = new Editor(this.draft);
  }

  commit(): void {
    this.draft = new MemoryDraft(this.draft.sequence + 1, this.draft.nodeBytes);
    this.editor = new Editor(this.draft);
  }

  put(key: Uint8Array, value: Uint8Array): boolean {
    return this.editor.put(this.tree, spanOf(key), { ...spanOf(value), external: false });
  }
}

export function nodesOf(node: Node | undefined): Node[] {
  return node ? [node, ...node.children.flatMap(nodesOf)] : [];
}

function demand(holds: boolean, rule: string): void {
  if (!holds) throw new Error(`broken invariant: ${rule}`);
}

/** Throws unless the tree is well formed. Returns its keys and payloads in order. */
export function audit({ tree, draft }: Workbench): [Uint8Array, Uint8Array][] {
  const compare = tree.order ?? compareBytes;
  const entries: [Uint8Array, Uint8Array][] = [];

  function visit(node: Node, low?: Uint8Array, high?: Uint8Array): void {
    const fewest = node.isLeaf ? 1 : 2;
    demand(node.count >= fewest, 'a leaf has an entry, and a branch two children');
    demand(
      node.sizeBytes <= draft.nodeBytes || node.count < 2 * fewest,
      'only a node that cannot be split is too large',
    );
    demand(node.sizeBytes <= Math.min(node.bytes.length, MAX_NODE_BYTES), 'a node fits its memory');
    demand(!tree.order || node.prefixLength === 0, 'there is no prefix under a comparator');

    const bounds = [low];
    for (let index = node.isLeaf ? 0 : 1; index < node.count; index++) {
      const key = node.key(index);
      const previous = bounds.at(-1);
      const mayEqual = node.isLeaf && index === 0;
      demand(
        !previous || compare(previous, key) < (mayEqual ? 1 : 0),
        'keys ascend from the bound',
      );
      demand(!high || compare(key, high) < 0, 'keys are below the next separator');
      const head = headOf(key, node.prefixLength, key.length);
      demand(readHead(node.bytes, node.slotAt(index)) === head, 'a slot has the head of its key');
      bounds.push(key);
      if (node.isLeaf) entries.push([key, node.payload(index)]);
    }

    if (node.isLeaf) return demand(node.total === node.count, 'a leaf counts its entries');
    demand(node.children.length === node.count, 'a branch has a child for each entry');
    demand(node.total === node.countBetween(0, node.count), 'a branch sums its counts');
    node.children.forEach((child, index) => {
      demand(child?.level === node.level - 1, 'levels fall by one');
      demand(child!.total === node.childCount(index), 'a branch counts each child');
      demand(child!.sequence <= node.sequence, 'no node is newer than its parent');
      visit(child!, bounds[index], bounds[index + 1] ?? high);
    });
  }

  demand(draft.openEdits === 0, 'no edit is left open');
  if (tree.root) visit(tree.root);
  return entries;
}
