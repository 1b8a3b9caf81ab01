import type { NodeSource } from '../btree/tree';
import { type ByteSpan, ByteWriter, copyOf, readUint48 } from '../bytes/bytes';
import type { Draft, Payload } from '../node/draft';
import { ADDRESS_BYTES } from '../node/layout';
import { Node } from '../node/node';

/** A value over this share of a node stays outside it, so that copying the node is cheap. */
const INLINE_SHARE = 1 / 4;

/** Every node is in memory and reached through its parent, so nothing is ever loaded. */
export const MEMORY_SOURCE: NodeSource = {
  load(): never {
    throw new Error('a tree in memory has no stored nodes');
  },
  trim(): void {},
  damage: (_: unknown, problem: string): Error => new Error(problem),
};

/** A leaf holds only the number of a large value. This keeps the bytes for as long as the leaf. */
const largeValuesOf = new WeakMap<Node, Map<number, Uint8Array>>();
let lastValueNumber = 0;
let lastEpoch = 0;

/** A revision being written in memory. What it replaces is left to the garbage collector. */
export class MemoryDraft implements Draft {
  readonly sequence: number;
  readonly nodeBytes: number;
  readonly addressBytes: number = ADDRESS_BYTES;
  openEdits: number = 0;
  readonly #epoch: number = ++lastEpoch;
  readonly #ownNodes: Set<Node> = new Set();
  /** The large values that the draft's own leaves may name, until `seal` hands them over. */
  readonly #largeValues: Map<number, Uint8Array> = new Map();

  constructor(sequence: number, nodeBytes: number) {
    this.sequence = sequence;
    this.nodeBytes = nodeBytes;
  }

  allocate(sizeBytes: number): Node {
    const node = new Node(new Uint8Array(Math.max(sizeBytes, this.nodeBytes)));
    node.epoch = this.#epoch;
    this.#ownNodes.add(node);
    return node;
  }

  owns(node: Node): boolean {
    return node.epoch === this.#epoch;
  }

  retire(node: Node): void {
    this.#ownNodes.delete(node);
    // Its entries have moved to nodes of this draft.
    for (const [number, bytes] of largeValuesOf.get(node) ?? []) {
      this.#largeValues.set(number, bytes);
    }
  }

  retireSubtree(node: Node): void {
    // An owned node is reached only through owned ones.
    if (!this.#ownNodes.delete(node)) return;
    for (const child of node.children) if (child !== undefined) this.retireSubtree(child);
  }

  retireValue(leaf: Node, index: number): void {
    this.#largeValues.delete(valueNumberAt(leaf, index));
  }

  payloadFor({ bytes, length }: ByteSpan): Payload {
    if (length <= this.nodeBytes * INLINE_SHARE) return { bytes, length, external: false };
    this.#largeValues.set(++lastValueNumber, copyOf(bytes, 0, length));
    const link = new ByteWriter().uint48(lastValueNumber);
    return { bytes: link.bytes, length: link.length, external: true };
  }

  /** As `valueBytesAt`, for a tree that this draft is still editing. */
  valueBytesAt(leaf: Node, index: number): Uint8Array {
    return valueBytesAt(leaf, index, this.owns(leaf) ? this.#largeValues : undefined);
  }

  /** Ends the draft. Each new leaf takes the large values that it names. */
  seal(): void {
    if (this.#largeValues.size === 0) return;
    for (const node of this.#ownNodes) {
      const values = new Map<number, Uint8Array>();
      for (let index = 0; index < node.count; index++) {
        if (!node.isExternal(index)) continue;
        values.set(valueNumberAt(node, index), this.valueBytesAt(node, index));
      }
      if (values.size > 0) largeValuesOf.set(node, values);
    }
  }
}

/** An entry's encoded value, in the tree's own memory. */
export function valueBytesAt(
  leaf: Node,
  index: number,
  largeValues?: Map<number, Uint8Array>,
): Uint8Array {
  if (!leaf.isExternal(index)) {
    return leaf.bytes.subarray(leaf.payloadStart(index), leaf.entryEnd(index));
  }
  const bytes = (largeValues ?? largeValuesOf.get(leaf))?.get(valueNumberAt(leaf, index));
  if (bytes === undefined) throw new Error('a leaf has lost a large value');
  return bytes;
}

function valueNumberAt(leaf: Node, index: number): number {
  return readUint48(leaf.bytes, leaf.payloadStart(index));
}
