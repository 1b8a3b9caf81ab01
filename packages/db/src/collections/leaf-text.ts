import { type KeyRange, type Node, readAscii } from '@treering/core';
import type { StoredCollection } from '@treering/store';
import type { Binding } from './binding';

/**
 * Decodes the strings of a scan. One call into the runtime for a run of entries, and a slice of its
 * result for each, is several times faster than a call for each string. The price is that a string
 * which the caller keeps also keeps the run's text, of a page at most.
 */
export class LeafText<K, V> {
  readonly #binding: Binding<K, V>;
  readonly #reverse: boolean;
  readonly #limit: number;
  #leaf: Node | undefined = undefined;
  #version: number = 0;
  #from: number = 0;
  #to: number = 0;
  /** Of the entries from `#from` up to `#to`; absent unless they are all ASCII. */
  #text: string | undefined = undefined;
  #prefix: string | undefined = undefined;
  /** Where the text starts, counted from the leaf's first entry. */
  #textOffset: number = 0;

  constructor(binding: Binding<K, V>, { reverse, limit }: KeyRange) {
    this.#binding = binding;
    this.#reverse = reverse;
    this.#limit = limit;
  }

  static suits<K, V>({ valueCoder, spec }: Binding<K, V>): boolean {
    return valueCoder.isUtf8 && !spec.compress;
  }

  entryAt(collection: StoredCollection, leaf: Node, index: number): [K, V] {
    const { version } = collection.tree;
    if (
      leaf !== this.#leaf ||
      version !== this.#version ||
      index < this.#from ||
      index >= this.#to
    ) {
      this.#decodeRun(leaf, index, version);
    }
    const binding = this.#binding;
    const text = this.#text;
    if (text === undefined)
      return [binding.keyAt(leaf, index), binding.valueAt(collection, leaf, index)];
    // An external entry's marker is not ASCII, so every value in this run is inline.
    const base = leaf.entriesAt + this.#textOffset;
    const valueStart = leaf.payloadStart(index) - base;
    const key =
      this.#prefix === undefined
        ? binding.keyAt(leaf, index)
        : ((this.#prefix + text.slice(leaf.suffixStart(index) - base, valueStart)) as K);
    return [key, text.slice(valueStart, leaf.entryEnd(index) - base) as V];
  }

  #decodeRun(leaf: Node, index: number, version: number): void {
    // A transaction that edits as it goes would throw each run away after one entry.
    const length = this.#leaf !== undefined && version !== this.#version ? 1 : this.#limit;
    this.#leaf = leaf;
    this.#version = version;
    this.#from = this.#reverse ? Math.max(index + 1 - length, 0) : index;
    this.#to = this.#reverse ? index + 1 : Math.min(index + length, leaf.count);
    const start = leaf.entryStart(this.#from);
    this.#textOffset = start - leaf.entriesAt;
    this.#text = readAscii(leaf.bytes, start, leaf.entryStart(this.#to));
    this.#prefix = this.#binding.keyCoder.isUtf8
      ? readAscii(leaf.bytes, leaf.prefixAt, leaf.slotAt(0))
      : undefined;
  }
}
