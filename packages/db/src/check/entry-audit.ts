import { builtInCodec, ByteReader, ByteWriter, type Coder, coderFor } from '@treering/core';
import type { CollectionHeader } from '@treering/store';
import { inflateStored, STORED_PLAIN } from '../collections/compression';
import { type LeafEntry, MAX_DECODED_BYTES } from './tree-audit';

const HASH_BYTES = 4;

/** Returns a test that throws if an entry does not decode. Users' own codecs are not called. */
export function entryDecoder({ spec, shapes }: CollectionHeader): (entry: LeafEntry) => void {
  const [keyCoder, valueCoder] = [builtInCoder(spec.keyCodec), builtInCoder(spec.valueCodec)];
  const holder = { shapes };
  const key = new ByteWriter();
  const keyStart = spec.kind === 'hashMap' || spec.kind === 'hashSet' ? HASH_BYTES : 0;
  return ({ leaf, index, value }: LeafEntry): void => {
    if (spec.kind === 'table') return;
    leaf.keyInto(index, key);
    keyCoder?.read(key.bytes, keyStart, key.length);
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
