import {
  builtInCodec,
  ByteReader,
  ByteWriter,
  type Coder,
  coderFor,
  codecs,
  corrupt,
  HASH_BYTES,
} from '@treering/core';
import type { CollectionHeader } from '@treering/store';
import { inflateStored, STORED_PLAIN } from '../collections/compression';
import { isHashed } from '../collections/kinds';
import { AT_VALUE, boundBeside, keyOfPair, valueStart } from '../collections/table/pair';
import { type LeafEntry, MAX_DECODED_BYTES } from './tree-audit';

/** Returns a test that throws if an entry does not decode. Users' own codecs are not called. */
export function entryDecoder({ spec, shapes }: CollectionHeader): (entry: LeafEntry) => void {
  const { kind } = spec;
  const keyCoder = builtInCoder(kind === 'deque' ? codecs.key.id : spec.keyCodec);
  const valueCoder = builtInCoder(spec.valueCodec);
  const holder = { shapes };
  const [key, tableKey] = [new ByteWriter(), new ByteWriter()];

  function decodePair(): void {
    const start = valueStart(key);
    if (boundBeside(key, AT_VALUE).bytes[start - 1] !== key.bytes[start - 1]) {
      throw corrupt('it is a bound instead of a pair');
    }
    const { bytes, length } = keyOfPair(key, tableKey);
    keyCoder?.read(bytes, 0, length);
    valueCoder?.read(key.bytes, start, key.length);
  }

  return ({ leaf, index, value }: LeafEntry): void => {
    leaf.keyInto(index, key);
    if (kind === 'table') return decodePair();
    const decoded = keyCoder?.read(key.bytes, isHashed(spec) ? HASH_BYTES : 0, key.length);
    if (kind === 'deque' && !Number.isSafeInteger(decoded)) {
      throw corrupt('its place in the deque is not a whole number');
    }
    const plain = value && spec.compress ? inflateUnlessHuge(value) : value;
    if (plain !== undefined) valueCoder?.read(plain, 0, plain.length, holder);
  };
}

function builtInCoder(id: string): Coder<unknown> | undefined {
  const codec = builtInCodec(id);
  return codec && coderFor(codec);
}

function inflateUnlessHuge(stored: Uint8Array): Uint8Array | undefined {
  const input = new ByteReader(stored, 'a compressed value');
  const isHuge = input.uint8() !== STORED_PLAIN && input.varint() > MAX_DECODED_BYTES;
  return isHuge ? undefined : inflateStored(stored);
}
