import {
  type ByteSpan,
  type ByteWriter,
  copyBytes,
  copyOf,
  NO_BYTES,
  readUint16,
  readUint48,
  skipEqualWords,
} from '../bytes/bytes';
import { corrupt } from '../errors';
import {
  type Address,
  CHILD_COUNT_BYTES,
  COUNT_AT,
  END_BYTES,
  FIRST_DIRECTORY_LEVEL,
  HEAD_BYTES,
  headOf,
  LEVEL_AT,
  markerBytes,
  MAX_NODE_BYTES,
  MAX_TREE_KEY_BYTES,
  PREFIX_AT,
  PREFIX_LENGTH_AT,
  readAddress,
  readExternal,
  readHead,
  readSuffixLength,
  SEQUENCE_AT,
  SLOT_BYTES,
} from './layout';

/** An order of encoded keys other than that of their bytes. */
export type KeyOrder = (a: Uint8Array, b: Uint8Array) => number;

/** Comparing by words pays from this length on. */
const LONG_RUN_BYTES = 16;

const NO_CHILDREN: (Node | undefined)[] = [];

/**
 * A leaf or a branch: a view of the bytes that `layout.ts` describes. A branch's entry holds the
 * lowest key that its child may contain; the first entry's key is ignored.
 *
 * Only the draft that made a node edits it, and only until it is stored or committed. A cache may
 * take a stored node's memory back at any `NodeSource.trim()`, so whoever keeps a node across one
 * must look at `released` before using it again.
 */
export class Node {
  /** What a node without memory has for bytes. Tests put a trap here. */
  static releasedBytes: Uint8Array = NO_BYTES;

  // The fields that a lookup reads come first, so that they share a cache line.
  /** The node lies in these from `start` on, and may grow up to `end`. The rest is other nodes'. */
  bytes: Uint8Array = NO_BYTES;
  words: DataView | undefined = undefined;
  start: number = 0;
  level: number = 0;
  count: number = 0;
  prefixLength: number = 0;
  slotsAt: number = 0;
  /** Where the entries begin: right after the slots, or during edits after a gap. */
  entriesAt: number = 0;
  released: boolean = false;
  /** Set on each visit, for the cache to tell what is in use. */
  used: boolean = true;
  /** The only way to a child that has no address here yet; for the others, a shortcut. */
  children: (Node | undefined)[] = NO_CHILDREN;
  end: number = 0;
  /** The leaf entries at or below this node. */
  total: number = 0;
  /** Which draft made it, for that draft to recognise. */
  epoch: number = 0;
  /** Absent until the node is stored. */
  address: Address | undefined = undefined;
  /** The branch that last linked to it, so that the shortcut can go when the node does. */
  parent: Node | undefined = undefined;
  /** The position at which each child starts. Worked out on demand, once the node is stored. */
  #starts: number[] | undefined = undefined;

  /** Call `readHeader` once the memory holds a node. */
  constructor(bytes: Uint8Array, start: number = 0, end: number = bytes.length) {
    this.bytes = bytes;
    this.start = start;
    this.end = end;
  }

  /** Stands for a stored node that has not been read. */
  static unloaded(address: Address, total: number): Node {
    const node = new Node(Node.releasedBytes, 0, 0);
    node.address = address;
    node.total = total;
    node.released = true;
    return node;
  }

  readHeader(): void {
    this.level = this.bytes[this.start + LEVEL_AT];
    this.count = readUint16(this.bytes, this.start + COUNT_AT);
    this.prefixLength = readUint16(this.bytes, this.start + PREFIX_LENGTH_AT);
    this.slotsAt = this.prefixAt + this.prefixLength;
    this.entriesAt = this.slotAt(this.count);
  }

  /** A copy for reading that belongs to no cache or draft, and so stays valid. */
  detach(): Node {
    const copy = new Node(copyOf(this.bytes, this.start, this.entryStart(this.count)));
    copy.readHeader();
    copy.entriesAt = this.entriesAt - this.start;
    copy.total = this.total;
    copy.children = this.children.slice();
    return copy;
  }

  /** Gives up the node's memory. */
  release(): void {
    const { parent } = this;
    const index = parent === undefined ? -1 : parent.children.indexOf(this);
    if (index >= 0 && parent?.hasChildAddress(index)) parent.children[index] = undefined;
    this.bytes = Node.releasedBytes;
    this.words = undefined;
    this.children = NO_CHILDREN;
    this.parent = undefined;
    this.#starts = undefined;
    this.released = true;
  }

  get isLeaf(): boolean {
    return this.level === 0;
  }

  get sequence(): number {
    return readUint48(this.bytes, this.start + SEQUENCE_AT);
  }

  /** As it would be stored, without a gap. */
  get sizeBytes(): number {
    return this.slotAt(this.count) - this.start + this.entryStart(this.count) - this.entriesAt;
  }

  /** The size that it can grow to where it is. */
  get roomBytes(): number {
    return this.end - this.start;
  }

  get prefixAt(): number {
    return this.start + PREFIX_AT;
  }

  slotAt(index: number): number {
    return this.slotsAt + index * SLOT_BYTES;
  }

  entryStart(index: number): number {
    return index === 0 ? this.entriesAt : this.entryEnd(index - 1);
  }

  entryEnd(index: number): number {
    return this.entriesAt + readUint16(this.bytes, this.slotAt(index) + HEAD_BYTES);
  }

  suffixStart(index: number): number {
    const markerAt = this.entryStart(index);
    return markerAt + markerBytes(readSuffixLength(this.bytes, markerAt));
  }

  /** Also where the key's suffix ends. */
  payloadStart(index: number): number {
    const markerAt = this.entryStart(index);
    const suffixLength = readSuffixLength(this.bytes, markerAt);
    return markerAt + markerBytes(suffixLength) + suffixLength;
  }

  /** Whether the payload is a link to a value that is stored elsewhere. */
  isExternal(index: number): boolean {
    return readExternal(this.bytes, this.entryStart(index));
  }

  /** A copy of the whole key. */
  key(index: number): Uint8Array {
    const start = this.suffixStart(index);
    const end = this.payloadStart(index);
    const key = new Uint8Array(this.prefixLength + end - start);
    copyBytes(this.bytes, this.prefixAt, this.slotsAt, key, 0);
    copyBytes(this.bytes, start, end, key, this.prefixLength);
    return key;
  }

  /** Puts the whole key in `out`, in place of what it held. */
  keyInto<Out extends ByteWriter>(index: number, out: Out): Out {
    out.reset().append(this.bytes, this.prefixAt, this.slotsAt);
    return out.append(this.bytes, this.suffixStart(index), this.payloadStart(index));
  }

  /** A copy of the payload. */
  payload(index: number): Uint8Array {
    return copyOf(this.bytes, this.payloadStart(index), this.entryEnd(index));
  }

  childCount(index: number): number {
    return readUint48(this.bytes, this.payloadStart(index));
  }

  /** The leaf entries under the children from `from` up to `to`. */
  countBetween(from: number, to: number): number {
    let sum = 0;
    for (let index = from; index < to; index++) sum += this.childCount(index);
    return sum;
  }

  /** The leaf entries under the children before `index`. */
  countBefore(index: number): number {
    if (this.address !== undefined && index > 0) return this.#childStarts()[index];
    const isNearStart = index * 2 < this.count;
    return isNearStart
      ? this.countBetween(0, index)
      : this.total - this.countBetween(index, this.count);
  }

  /** The child that holds the leaf entry at `position`. */
  childAt(position: number): number {
    let low = 0;
    if (this.address === undefined || position === 0) {
      while ((position -= this.childCount(low)) >= 0) low++;
      return low;
    }
    const starts = this.#childStarts();
    for (let high = this.count - 1; low < high;) {
      const middle = (low + high + 1) >> 1;
      if (starts[middle] <= position) low = middle;
      else high = middle - 1;
    }
    return low;
  }

  hasChildAddress(index: number): boolean {
    return readUint48(this.bytes, this.payloadStart(index) + CHILD_COUNT_BYTES) !== 0;
  }

  /** Absent while the child exists only in memory. */
  childAddress(index: number): Address | undefined {
    const start = this.payloadStart(index) + CHILD_COUNT_BYTES;
    const address = readAddress(this.bytes, start, this.entryEnd(index));
    return address.offset === 0 ? this.children[index]?.address : address;
  }

  /** The child under which `key` belongs. */
  childIndex(key: ByteSpan, order: KeyOrder | undefined): number {
    const index = order === undefined ? this.#searchBytes(key, 1) : this.#searchBy(order, key, 1);
    return index >= 0 ? index : ~index - 1;
  }

  /** The index of `key` in a leaf, from `low` on; if it is absent, the complement of where it would go. */
  search(key: ByteSpan, order: KeyOrder | undefined, low: number = 0): number {
    return order === undefined ? this.#searchBytes(key, low) : this.#searchBy(order, key, low);
  }

  /** Zero if `key` starts with the node's prefix; otherwise it is below or above all keys here. */
  comparePrefix(key: ByteSpan): number {
    const { bytes, prefixLength } = this;
    const keyBytes = key.bytes;
    const prefixAt = this.slotsAt - prefixLength;
    const shared = Math.min(prefixLength, key.length);
    let at = shared < LONG_RUN_BYTES ? 0 : skipEqualWords(key, 0, this, prefixAt, shared);
    for (; at < shared; at++) {
      const difference = keyBytes[at] - bytes[prefixAt + at];
      if (difference !== 0) return difference;
    }
    return shared - prefixLength;
  }

  #childStarts(): number[] {
    if (this.#starts !== undefined) return this.#starts;
    const starts = new Array<number>(this.count);
    for (let index = 0, start = 0; index < this.count; start += this.childCount(index++)) {
      starts[index] = start;
    }
    return (this.#starts = starts);
  }

  /** The innermost loop of every lookup and edit, so it is written out in one piece. */
  #searchBytes(key: ByteSpan, low: number): number {
    const outside = this.comparePrefix(key);
    if (outside !== 0) return outside < 0 ? ~low : ~this.count;

    const { bytes, slotsAt, entriesAt, prefixLength } = this;
    const keyBytes = key.bytes;
    const soughtLength = key.length - prefixLength;
    const head = headOf(keyBytes, prefixLength, key.length);
    let high = this.count - 1;
    while (low <= high) {
      const middle = (low + high) >> 1;
      const slotAt = slotsAt + middle * SLOT_BYTES;
      let difference = head - readHead(bytes, slotAt);
      if (difference === 0) {
        // Only equal heads need a look at the entry, which starts where the one before it ends.
        const markerAt = entriesAt + (middle === 0 ? 0 : readUint16(bytes, slotAt - END_BYTES));
        const storedLength = readSuffixLength(bytes, markerAt);
        const suffixAt = markerAt + markerBytes(storedLength);
        const shared = Math.min(storedLength, soughtLength);
        let at =
          shared < LONG_RUN_BYTES
            ? HEAD_BYTES
            : skipEqualWords(key, prefixLength, this, suffixAt, shared);
        while (at < shared && keyBytes[prefixLength + at] === bytes[suffixAt + at]) at++;
        difference =
          at < shared
            ? keyBytes[prefixLength + at] - bytes[suffixAt + at]
            : soughtLength - storedLength;
        if (difference === 0) return middle;
      }
      if (difference > 0) low = middle + 1;
      else high = middle - 1;
    }
    return ~low;
  }

  #searchBy(order: KeyOrder, key: ByteSpan, low: number): number {
    const sought = copyOf(key.bytes, 0, key.length);
    let high = this.count - 1;
    while (low <= high) {
      const middle = (low + high) >> 1;
      const difference = order(sought, this.key(middle));
      if (difference === 0) return middle;
      if (difference > 0) low = middle + 1;
      else high = middle - 1;
    }
    return ~low;
  }
}

/** A child without reading it: the node if it is at hand, else an unloaded one. */
export function peekChild(parent: Node, index: number): Node {
  const child = parent.children[index];
  if (child !== undefined) return child;
  const address = parent.childAddress(index);
  if (address === undefined) throw new Error('a branch has lost a child that was never stored');
  return Node.unloaded(address, parent.childCount(index));
}

/**
 * Makes a blank node of the stored bytes in its memory. Once it passes, every offset in it lies
 * inside it, so that searches and edits need no checks of their own. The order of the keys is left
 * to the full check.
 */
export function parseNode(node: Node, sizeBytes: number, addressBytes: number): Node {
  if (sizeBytes < PREFIX_AT || sizeBytes > MAX_NODE_BYTES) {
    throw corrupt(`a node cannot be ${sizeBytes} bytes long`);
  }
  const limit = node.start + sizeBytes;
  node.readHeader();
  const { count, isLeaf } = node;
  const fewest = isLeaf || node.level >= FIRST_DIRECTORY_LEVEL ? 1 : 2;
  if (count < fewest || node.entriesAt > limit || node.sizeBytes !== sizeBytes) {
    throw corrupt(`a node of ${sizeBytes} bytes does not hold the ${count} entries that it claims`);
  }
  for (let index = 0, start = node.entriesAt; index < count; index++) {
    const end = node.entryEnd(index);
    const payloadStart = node.payloadStart(index);
    const isSound =
      start < end &&
      end <= limit &&
      node.prefixLength + payloadStart - start <= MAX_TREE_KEY_BYTES + 3 &&
      (isLeaf
        ? payloadStart <= end
        : end - payloadStart === CHILD_COUNT_BYTES + addressBytes &&
          node.hasChildAddress(index) &&
          node.childCount(index) > 0);
    if (!isSound) throw corrupt(`entry ${index} of a node is malformed`);
    start = end;
  }
  node.total = isLeaf ? count : node.countBetween(0, count);
  if (!isLeaf) node.children = new Array<Node | undefined>(count).fill(undefined);
  return node;
}

/** Levels fall on the way down, so no damaged file can lead a descent in a circle. */
export function isChildLevel(parentLevel: number, childLevel: number): boolean {
  return parentLevel >= FIRST_DIRECTORY_LEVEL
    ? childLevel < parentLevel
    : childLevel === parentLevel - 1;
}
