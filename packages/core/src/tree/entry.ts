import type { ByteSpan } from '../bytes/byte-writer';
import { copyBytes, NO_BYTES, writeUint48 } from '../bytes/bytes';
import { CHILD_COUNT_BYTES } from './layout';
import type { Node } from './node';

/** What a leaf keeps for a key: a value or, if `external`, a link to one. */
export interface Payload extends ByteSpan {
  readonly external: boolean;
}

/** An entry on its way into a new node. It borrows its bytes, so their owner must outlive it. */
export class Entry {
  #keyBytes: Uint8Array = NO_BYTES;
  /** When the key lies in a node, that node's prefix comes before the suffix. */
  #prefixLength: number = 0;
  #prefixAt: number = 0;
  #suffixStart: number = 0;
  keyLength: number = 0;
  payloadBytes: Uint8Array = NO_BYTES;
  payloadWords: DataView | undefined = undefined;
  payloadStart: number = 0;
  payloadLength: number = 0;
  external: boolean = false;
  child: Node | undefined = undefined;

  static of(key: ByteSpan, payload: Payload): Entry {
    return new Entry().setKey(key).setPayload(payload);
  }

  static at(node: Node, index: number): Entry {
    const entry = new Entry().setKeyAt(node, index);
    entry.payloadBytes = node.bytes;
    entry.payloadWords = node.words;
    entry.payloadStart = node.payloadStart(index);
    entry.payloadLength = node.entryEnd(index) - entry.payloadStart;
    entry.external = node.isExternal(index);
    if (!node.isLeaf) entry.child = node.children[index];
    return entry;
  }

  /** A branch entry for `child`. Its address stays blank until the branch is stored. */
  static forChild(key: ByteSpan, child: Node, addressBytes: number): Entry {
    const bytes = new Uint8Array(CHILD_COUNT_BYTES + addressBytes);
    writeUint48(bytes, 0, child.total);
    const entry = Entry.of(key, { bytes, length: bytes.length, external: false });
    entry.child = child;
    return entry;
  }

  setKey(key: ByteSpan): this {
    this.#keyBytes = key.bytes;
    this.#prefixLength = 0;
    this.#suffixStart = 0;
    this.keyLength = key.length;
    return this;
  }

  setKeyAt(node: Node, index: number): this {
    this.#keyBytes = node.bytes;
    this.#prefixLength = node.prefixLength;
    this.#prefixAt = node.prefixAt;
    this.#suffixStart = node.suffixStart(index);
    this.keyLength = node.prefixLength + node.payloadStart(index) - this.#suffixStart;
    return this;
  }

  setPayload(payload: Payload): this {
    this.payloadBytes = payload.bytes;
    this.payloadWords = payload.words;
    this.payloadStart = 0;
    this.payloadLength = payload.length;
    this.external = payload.external;
    return this;
  }

  keyByte(at: number): number {
    const inPrefix = at < this.#prefixLength;
    return this.#keyBytes[
      inPrefix ? this.#prefixAt + at : this.#suffixStart + at - this.#prefixLength
    ];
  }

  /** Copies the key's bytes from `from` up to `to`. */
  copyKey(from: number, to: number, target: Uint8Array, at: number): void {
    const split = Math.min(Math.max(this.#prefixLength, from), to);
    const shift = this.#suffixStart - this.#prefixLength;
    copyBytes(this.#keyBytes, this.#prefixAt + from, this.#prefixAt + split, target, at);
    copyBytes(this.#keyBytes, shift + split, shift + to, target, at + split - from);
  }

  /** A copy of the key, or of its first `length` bytes. */
  key(length: number = this.keyLength): Uint8Array {
    const key = new Uint8Array(length);
    this.copyKey(0, length, key, 0);
    return key;
  }

  /** How many leading bytes two keys have in common. */
  sharedLength(other: Entry): number {
    const most = Math.min(this.keyLength, other.keyLength);
    let length = 0;
    while (length < most && this.keyByte(length) === other.keyByte(length)) length++;
    return length;
  }
}

export function entriesOf(node: Node): Entry[] {
  const entries: Entry[] = [];
  for (let index = 0; index < node.count; index++) entries.push(Entry.at(node, index));
  return entries;
}
