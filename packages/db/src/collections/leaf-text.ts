import { type Entries, type KeyRange, type Node, readAscii } from '@treering/core';
import type { StoredCollection } from '@treering/store';
import type { Binding, Projection } from './binding';

/**
 * Decodes the strings of a scan. One call into the runtime for a run of entries, and a slice of its
 * result for each, is several times faster than a call for each string. The price is that a string
 * which the caller keeps also keeps the run's text, of a page at most.
 */
export class LeafText {
  /** How many entries a run may take in, below and above the one that is asked for. */
  readonly #below: number;
  readonly #above: number;
  #leaf: Node | undefined = undefined;
  #version: number = 0;
  #from: number = 0;
  #to: number = 0;
  /** Of the entries from `#from` up to `#to`; absent unless they are all ASCII. */
  #text: string | undefined = undefined;
  #prefix: string | undefined = undefined;
  /** Where the text starts, counted from the leaf's first entry. */
  #textOffset: number = 0;

  constructor(below: number, above: number) {
    this.#below = below;
    this.#above = above;
  }

  /** Whether the entry is ASCII, so that `keyAt` and `valueAt` may follow. A large value's marker is not. */
  covers({ version }: Entries, leaf: Node, index: number): boolean {
    if (
      leaf !== this.#leaf ||
      version !== this.#version ||
      index < this.#from ||
      index >= this.#to
    ) {
      this.#decodeRun(leaf, index, version);
    }
    return this.#text !== undefined;
  }

  /** Nothing if the leaf's prefix is not ASCII. */
  keyAt(leaf: Node, index: number): string | undefined {
    if (this.#prefix === undefined) return undefined;
    return this.#prefix + this.#slice(leaf, leaf.suffixStart(index), leaf.payloadStart(index));
  }

  valueAt(leaf: Node, index: number): string {
    return this.#slice(leaf, leaf.payloadStart(index), leaf.entryEnd(index));
  }

  #slice(leaf: Node, start: number, end: number): string {
    const base = leaf.entriesAt + this.#textOffset;
    return (this.#text as string).slice(start - base, end - base);
  }

  #decodeRun(leaf: Node, index: number, version: number): void {
    // A transaction that edits as it goes would throw each run away after one entry.
    const isEdited = this.#leaf !== undefined && version !== this.#version;
    this.#leaf = leaf;
    this.#version = version;
    this.#from = isEdited ? index : Math.max(index - this.#below, 0);
    this.#to = isEdited ? index + 1 : Math.min(index + 1 + this.#above, leaf.count);
    const start = leaf.entryStart(this.#from);
    this.#textOffset = start - leaf.entriesAt;
    this.#text = readAscii(leaf.bytes, start, leaf.entryStart(this.#to));
    this.#prefix = readAscii(leaf.bytes, leaf.prefixAt, leaf.slotAt(0));
  }
}

/** The quickest way to decode a tree's entries in one range. */
export function entryReader<K, V>(
  binding: Binding<K, V>,
  { reverse, limit }: KeyRange,
): Projection<[K, V]> {
  const { keyCoder, valueCoder, spec } = binding;
  if (!valueCoder.isUtf8 || spec.compress) return binding.entryAt.bind(binding);
  const text = reverse ? new LeafText(limit - 1, 0) : new LeafText(0, limit - 1);
  return (collection: StoredCollection, leaf: Node, index: number): [K, V] => {
    if (!text.covers(collection.entries, leaf, index))
      return binding.entryAt(collection, leaf, index);
    const value = text.valueAt(leaf, index);
    const key = keyCoder.isUtf8 ? text.keyAt(leaf, index) : undefined;
    return [key === undefined ? binding.keyAt(leaf, index) : (key as K), value as V];
  };
}
