import { type Memory, NO_BYTES, Node } from '@treering/core';

const NO_SLAB: Memory = { bytes: NO_BYTES, words: undefined };
const FIRST_SLAB_FRAMES = 8;
const MAX_SLAB_BYTES = 1024 * 1024;
/** Private nodes are held along one path at a time. */
const MAX_SPARE_BUFFERS = 64;

/**
 * Memory for nodes. A frame holds one node of ordinary size, and is recycled, since fresh memory
 * costs as much as reading a page. Frames are cut from shared slabs: a buffer for each node would
 * put one more cache miss in every step of a lookup.
 *
 * A slab lives as long as any node in it, so a shared frame that is not given back is lost until
 * then. Whoever cannot promise to give one back asks for a private one.
 */
export class Frames {
  readonly frameBytes: number;
  #slab: Memory = NO_SLAB;
  #slabUsedBytes: number = 0;
  readonly #spareSlabs: Memory[] = [];
  readonly #spareStarts: number[] = [];
  readonly #spareBuffers: Uint8Array[] = [];

  constructor(frameBytes: number) {
    this.frameBytes = frameBytes;
  }

  get spareBytes(): number {
    return this.#spareStarts.length * this.frameBytes;
  }

  /** A blank node with room for `sizeBytes`, and for a frame at least. It may hold old bytes. */
  shared(sizeBytes: number): Node {
    const { frameBytes } = this;
    if (sizeBytes > frameBytes) return this.private(sizeBytes);
    const slab = this.#spareSlabs.pop();
    const start = this.#spareStarts.pop() ?? this.#cut();
    const { bytes, words } = slab ?? this.#slab;
    const node = new Node(bytes, start, start + frameBytes);
    node.words = words;
    return node;
  }

  /** The same, in a buffer of its own. */
  private(sizeBytes: number): Node {
    if (sizeBytes > this.frameBytes) return new Node(new Uint8Array(sizeBytes));
    return new Node(this.#spareBuffers.pop() ?? new Uint8Array(this.frameBytes));
  }

  /** Releases a node and keeps its memory for the next. */
  recycle(node: Node): void {
    const { bytes, words, start, roomBytes, released } = node;
    node.release();
    if (released || roomBytes !== this.frameBytes) return;
    if (bytes.length > roomBytes) {
      this.#spareSlabs.push({ bytes, words });
      this.#spareStarts.push(start);
    } else if (this.#spareBuffers.length < MAX_SPARE_BUFFERS) this.#spareBuffers.push(bytes);
  }

  /** Lets the garbage collector have every slab that no node is using. */
  dropSpare(): void {
    this.#spareSlabs.length = this.#spareStarts.length = this.#spareBuffers.length = 0;
    this.#slab = NO_SLAB;
    this.#slabUsedBytes = 0;
  }

  /** Slabs double in size, so that a small database takes little memory. */
  #cut(): number {
    const { frameBytes } = this;
    if (this.#slabUsedBytes + frameBytes > this.#slab.bytes.length) {
      const wantedBytes = Math.max(this.#slab.bytes.length * 2, frameBytes * FIRST_SLAB_FRAMES);
      // The system supplies memory on first touch, which is cheaper in one sweep than amid edits.
      const bytes = new Uint8Array(Math.min(wantedBytes, MAX_SLAB_BYTES)).fill(0);
      this.#slab = { bytes, words: new DataView(bytes.buffer) };
      this.#slabUsedBytes = 0;
    }
    this.#slabUsedBytes += frameBytes;
    return this.#slabUsedBytes - frameBytes;
  }
}
