import type { TreeAlgorithm } from '../btree/algorithm';
import { encodeRange, type KeyBound, type Range } from '../btree/range';
import type { KeyRange, Tree } from '../btree/tree';
import { ByteWriter } from '../bytes/bytes';
import { undefinedValue } from '../codecs/built-in';
import { type Codec, type Coder, MAX_KEY_BYTES, MAX_VALUE_BYTES } from '../codecs/codec';
import { codecs, coderFor } from '../codecs/registry';
import { renderValue } from '../codecs/render';
import { absentIfTooLarge, invalid, tooLarge } from '../errors';
import { MAX_NODE_BYTES } from '../node/layout';
import type { KeyOrder, Node } from '../node/node';

const MIN_NODE_BYTES = 64;
/** Smaller than a page of a file, since every edit copies one node of each level. */
const DEFAULT_NODE_BYTES = 1024;

export const TREE_OPTION_NAMES: readonly string[] = ['key', 'value', 'nodeBytes'];

export interface BTreeOptions<K, V> {
  /** By default `codecs.key`. A codec with `compare` sets the order. */
  key?: Codec<K> | undefined;
  /** By default `codecs.value`. */
  value?: Codec<V> | undefined;
  /** The size past which a node splits: from 64 to 65,535, and 1,024 by default. */
  nodeBytes?: number | undefined;
}

/** What all revisions of a tree have in common: its algorithm, codecs and size of node. */
export class Format<K, V> {
  readonly algorithm: TreeAlgorithm;
  readonly nodeBytes: number;
  readonly order: KeyOrder | undefined;
  readonly #keyCoder: Coder<K>;
  readonly #valueCoder: Coder<V>;

  constructor(algorithm: TreeAlgorithm, options: BTreeOptions<K, V>) {
    const { key = codecs.key, value = codecs.value, nodeBytes = DEFAULT_NODE_BYTES } = options;
    if (!Number.isInteger(nodeBytes) || nodeBytes < MIN_NODE_BYTES || nodeBytes > MAX_NODE_BYTES) {
      throw invalid(
        `nodeBytes must be a whole number from ${MIN_NODE_BYTES} to ${MAX_NODE_BYTES}, ` +
          `not ${renderValue(nodeBytes)}`,
      );
    }
    this.algorithm = algorithm;
    this.nodeBytes = nodeBytes;
    this.#keyCoder = coderFor(key as Codec<K>);
    this.#valueCoder = coderFor(value as Codec<V>);
    this.order = this.#keyCoder.codec.compare && this.#compare.bind(this);
  }

  /** Whether the same bytes mean the same, and sort the same, in both. */
  matches(other: Format<K, V>): boolean {
    const [ours, theirs] = [this.#keyCoder.codec, other.#keyCoder.codec];
    return (
      ours.id === theirs.id &&
      ours.compare === theirs.compare &&
      this.#valueCoder.codec.id === other.#valueCoder.codec.id
    );
  }

  /** The key as the tree has it. */
  encodeKey(key: K): ByteWriter {
    return this.appendKey(key, new ByteWriter());
  }

  appendKey(key: K, out: ByteWriter): ByteWriter {
    const start = out.length;
    this.#keyCoder.write(key, out, MAX_KEY_BYTES);
    const keyBytes = out.length - start;
    if (keyBytes > MAX_KEY_BYTES) throw tooLarge('a key', keyBytes, MAX_KEY_BYTES);
    return out;
  }

  /** The leaf that holds a key, at `tree.foundIndex`. */
  lookUp(tree: Tree, key: K): Node | undefined {
    let encoded: ByteWriter;
    try {
      encoded = this.encodeKey(key);
    } catch (error) {
      return absentIfTooLarge(error);
    }
    return this.algorithm.find(tree, encoded);
  }

  /** A bound is never stored, so it may be longer than a key. */
  encodeBound(key: KeyBound<K>, out: ByteWriter = new ByteWriter()): ByteWriter {
    this.#keyCoder.write(key as K, out, MAX_VALUE_BYTES);
    return out;
  }

  encodeValue(value: V): ByteWriter {
    if (value === undefined) throw undefinedValue();
    const out = new ByteWriter();
    this.#valueCoder.write(value, out, MAX_VALUE_BYTES);
    if (out.length > MAX_VALUE_BYTES) throw tooLarge('a value', out.length, MAX_VALUE_BYTES);
    return out;
  }

  encodeRange(range: Range<K, KeyBound<K>> | undefined): KeyRange {
    return encodeRange(range, this.#keyCoder, this.encodeBound.bind(this));
  }

  keyAt(leaf: Node, index: number): K {
    return this.decodeKey(leaf.key(index));
  }

  decodeKey(bytes: Uint8Array): K {
    return this.#keyCoder.read(bytes, 0, bytes.length);
  }

  decodeValue(bytes: Uint8Array): V {
    return this.#valueCoder.read(bytes, 0, bytes.length);
  }

  #compare(a: Uint8Array, b: Uint8Array): number {
    const result = this.#keyCoder.codec.compare?.(this.decodeKey(a), this.decodeKey(b));
    if (typeof result === 'number' && !Number.isNaN(result)) return result;
    throw invalid(`compare must return a number, not ${renderValue(result)}`);
  }
}
