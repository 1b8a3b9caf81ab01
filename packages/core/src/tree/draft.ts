import type { Address } from './address';
import type { Node } from './node';

/** Where a tree's stored nodes come from. This and `Draft` are all that it knows of storage. */
export interface NodeSource {
  /** The node at `address`, checked against it. */
  load(address: Address): Node;
  /** Lets a cache release nodes. Called only between operations, never during a descent. */
  trim(): void;
  /** The error for a stored node that does not fit where it was found. */
  damage(address: Address, problem: string): Error;
}

/** The commit being written: it makes the new nodes and is told which old ones they replace. */
export interface Draft {
  /** The number of that commit, stamped on every new node. */
  readonly sequence: number;
  /** The size past which a node splits. */
  readonly nodeBytes: number;
  readonly addressBytes: number;
  /** A blank node with room for `sizeBytes`, and for `nodeBytes` at least. */
  allocate(sizeBytes: number): Node;
  /** Whether nobody else can see the node, so that it may be edited in place. */
  owns(node: Node): boolean;
  /** The node has left the tree. Its memory may be reused at once, so this comes last. */
  retire(node: Node): void;
  /** The node, which may be unloaded, has left the tree with everything under it. */
  retireSubtree(node: Node): void;
  /** The external value of this leaf entry is no longer wanted. */
  retireValue(leaf: Node, index: number): void;
  /** Ascending keys have filled this leaf and moved on. It may be stored and released at once. */
  leaveBehind?(leaf: Node): void;
  /** Above zero during an edit. If an error leaves it so, the draft must be thrown away. */
  openEdits: number;
}
