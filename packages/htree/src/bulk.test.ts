import { ByteWriter, Node, spanOf, Tree, TreeCursor, writeUint16 } from '@treering/core';
import { casesOf, keyWithHash, Random } from '@treering/testkit';
import fc from 'fast-check';
import { HashAlgorithm } from './algorithm';
import { auditHashNode } from './audit';
import { HashBuilder, HashRewriter } from './bulk';
import { HashEditor } from './editor';
import { beginKey, sealKey } from './hash';

const NODE_BYTES = 256;
const hex = (bytes) => Buffer.from(bytes).toString('hex');
const storedKey = (hash, serial) =>
  sealKey(beginKey(new ByteWriter()).append(keyWithHash(hash, serial, 0), 0, 8), 0).copy();
const payloadOf = (length) => ({ bytes: new Uint8Array(length), length, external: false });

/** Keeps nodes in memory, and knows which of them are in use and which were stored. */
function memoryDraft() {
  const [live, stored] = [new Set(), new Set()];
  const allocate = (sizeBytes) => {
    const node = new Node(new Uint8Array(Math.max(sizeBytes, NODE_BYTES)));
    live.add(node);
    return node;
  };
  return {
    ...{
      sequence: 1,
      nodeBytes: NODE_BYTES,
      addressBytes: 18,
      openEdits: 0,
      live,
      stored,
      allocate,
    },
    owns: (node) => !stored.has(node),
    retire: (node) => live.delete(node),
    storeNow: (node) => stored.add(node),
  };
}

function build(keys, capacity = 0, lengthOf = () => 10) {
  const draft = memoryDraft();
  const builder = new HashBuilder(draft, capacity);
  const reused = new ByteWriter();
  keys.forEach((key, at) =>
    builder.add(reused.reset().append(key, 0, key.length), payloadOf(lengthOf(at))),
  );
  return { draft, tree: new Tree({ trim() {} }, builder.finish()) };
}

function nodesUnder(node, parent) {
  if (node === undefined) return [];
  return [[node, parent], ...node.children.flatMap((child) => nodesUnder(child, node))];
}

function problemsOf(tree, capacity = 0) {
  const settings = { hashSeed: 0, capacity };
  return nodesUnder(tree.root).flatMap(
    ([node, parent]) => auditHashNode(node, parent, settings) ?? [],
  );
}

function expectHolds({ tree, draft }, keys, capacity) {
  expect(problemsOf(tree, capacity)).toEqual([]);
  expect(nodesUnder(tree.root)).toHaveLength(draft.live.size);
  expect(tree.size).toBe(keys.length);
  const cursor = new TreeCursor(tree);
  const isInPlace = (key, at) =>
    hex(cursor.moveTo(at).leaf.key(cursor.index)) === hex(key) &&
    new HashAlgorithm(0).find(tree, spanOf(key)) === cursor.leaf &&
    tree.find(spanOf(key)) === cursor.leaf;
  expect(keys.filter((key, at) => !isInPlace(key, at))).toEqual([]);
}

test('a built tree holds its entries, keeps every rule and can be edited', () => {
  const mask = fc.constantFrom(0, 3, 0xff, 0x01010101, 0x0300ff01, 0x81000000, 0xffff, 0xffffffff);
  const run = (mask, count, capacity, seed) => {
    const random = new Random(seed);
    const make = (_, serial) => storedKey((random.uint32() & mask) >>> 0, serial);
    const all = Array.from({ length: count }, make).sort(Buffer.compare);
    const keys = all.filter(() => random.chance(seed % 2 ? 0.7 : 0.05));
    const built = build(keys, capacity, () => random.pick([0, 10, 10, 90]));
    expect(built.draft.stored.size).toBe(built.draft.live.size);
    expectHolds(built, keys, capacity);

    const editor = new HashEditor(built.draft, capacity);
    const order = random.chance(0.3) ? all : random.shuffled(all);
    for (const key of order) editor.put(built.tree, spanOf(key), payloadOf(30));
    expectHolds(built, all, capacity);
    for (const key of random.shuffled(all)) editor.remove(built.tree, spanOf(key));
    expectHolds(built, [], capacity);
  };
  const capacity = fc.constantFrom(0, 0, 1, 2, 8);
  fc.assert(fc.property(mask, fc.nat(400), capacity, fc.nat(), run), { numRuns: casesOf(30) });
});

test('it fills buckets, and stores each before the next is full', () => {
  const draft = memoryDraft();
  const builder = new HashBuilder(draft, 8);
  for (let slot = 0; slot < 256; slot++) {
    builder.add(spanOf(storedKey(slot * 2 ** 24, 0)), payloadOf(0));
    expect(draft.stored.size).toBe(slot >> 3);
  }
  expect(builder.finish().count).toBe(32);
});

test('the editor leaves full buckets behind ascending hashes', () => {
  const random = new Random(1);
  const keys = Array.from({ length: 500 }, (_, serial) => storedKey(random.uint32(), serial));
  const edited = build([]);
  const editor = new HashEditor(edited.draft, 0);
  for (const key of keys.sort(Buffer.compare)) editor.put(edited.tree, spanOf(key), payloadOf(10));
  expectHolds(edited, keys);
  expect(edited.draft.live.size).toBeLessThan(build(keys).draft.live.size * 1.15);
});

describe('a rewrite by position refuses', () => {
  const [a, b, c, d] = [1, 2, 3, 4].map((slot) => storedKey(slot * 2 ** 24, 0));
  const CORRUPT = expect.objectContaining({ code: 'CORRUPT' });
  function rewriterOf(keys) {
    const { draft, tree } = build(keys, 1);
    return new HashRewriter({ draft, relieveMemory() {} }, tree, 1);
  }

  test.each([
    ['is there already', c],
    ['belongs further on', d],
  ])('a key that %s', (_, key) => {
    const rewriter = rewriterOf([a, c]);
    rewriter.keep(1);
    rewriter.add(spanOf(b), payloadOf(1));
    expect(() => rewriter.add(spanOf(key), payloadOf(1))).toThrow(CORRUPT);
  });

  test('to drop a key that no lookup finds', () => {
    expect(() => rewriterOf([c, a, b]).drop(2)).toThrow(CORRUPT);
  });
});

describe('the audit reports', () => {
  const hashes = [0x01000000, 0x02000000, 0x02010000, 0x02020000, 0x03000000];
  const keys = hashes.map((hash) => storedKey(hash, 0));

  test.each([
    ['not stored under its hash', ({ children: [bucket] }) => bucket.bytes[bucket.slotAt(0) - 5]++],
    [
      'does not lead to it',
      ({ children: [, directory] }) => directory.bytes[directory.slotAt(0) - 1]++,
    ],
    ['where a directory is of level 67', (root) => (root.level = 66)],
    ['has a prefix of 0 bytes', ({ children: [, directory] }) => (directory.prefixLength = 0)],
    ['does not start at a slot of its own', (root) => writeUint16(root.bytes, root.slotAt(2), 0)],
  ])('"%s"', (problem, damage) => {
    const { tree } = build(keys, 2);
    expect(problemsOf(tree, 2)).toEqual([]);
    damage(tree.root);
    expect(problemsOf(tree, 2)).toContainEqual(expect.stringContaining(problem));
  });

  test('a bucket over its limit', () => {
    expect(problemsOf(build(keys, 2).tree, 1)).toEqual([expect.stringContaining('over its limit')]);
  });
});
