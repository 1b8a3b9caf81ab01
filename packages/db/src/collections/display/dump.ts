import { FIRST_DIRECTORY_LEVEL, type Node } from '@treering/core';
import type { StoredCollection } from '@treering/store';
import type { Scope } from '../../scopes/scope';
import type { Binding } from '../binding';
import { isHashed } from '../kinds';
import { collectionUnits, counted, headline, renderEntry } from './render-entry';

/** However large the collection, no more nodes than this are read and drawn. */
const MAX_NODES = 60;
const SHOWN_ENTRIES = 4;
const SHOWN_SEPARATOR_BYTES = 24;

/** Draws a collection's nodes. Of those that do not fit, it leaves out the middle ones. */
export function dumpCollection<K, V>(scope: Scope, binding: Binding<K, V>): string {
  return scope.read(binding, (collection: StoredCollection): string => {
    const { tree, nodes } = collection;
    const lines = [headline(binding.name, collection)];
    // Keeps the path in the cache while codecs and renderers run.
    nodes.cache.suspensions++;
    try {
      const root = tree.loadRoot();
      if (root !== undefined) lines.push(...new Drawing(binding, collection).of(root, MAX_NODES));
    } finally {
      nodes.cache.suspensions--;
    }
    return lines.join('\n');
  });
}

class Drawing<K, V> {
  readonly #binding: Binding<K, V>;
  readonly #collection: StoredCollection;

  constructor(binding: Binding<K, V>, collection: StoredCollection) {
    this.#binding = binding;
    this.#collection = collection;
  }

  /** The lines for a node and what is under it, which may show `budget` nodes in all. */
  of(node: Node, budget: number): string[] {
    const parts = node.isLeaf ? this.#entries(node) : this.#children(node, budget - 1);
    return [this.#title(node), ...hangBelow(parts)];
  }

  #title(node: Node): string {
    const { spec } = this.#collection;
    const inner = node.level >= FIRST_DIRECTORY_LEVEL ? 'directory' : 'branch';
    const kind = node.isLeaf ? (isHashed(spec) ? 'bucket' : 'leaf') : inner;
    const size = `${counted(node.total, collectionUnits(spec))}, ${node.sizeBytes} bytes`;
    return `${kind} r${node.sequence} (${size})`;
  }

  #entries(leaf: Node): string[][] {
    return withEnds(leaf.count, SHOWN_ENTRIES, (index: number): string[] => [
      renderEntry(this.#binding, this.#collection, leaf, index),
    ]);
  }

  #children(node: Node, budget: number): string[][] {
    const { tree } = this.#collection;
    // Where the children have children, fewer are drawn, so that the drawing reaches the leaves.
    const isAboveLeaves = budget > 0 && tree.child(node, 0).isLeaf;
    const shown = Math.min(node.count, budget, isAboveLeaves ? 12 : 3);
    return withEnds(node.count, shown, (index: number): string[] => {
      const [title, ...below] = this.of(tree.child(node, index), Math.floor(budget / shown));
      return [`${labelOf(node, index)}${title}`, ...below];
    });
  }
}

/** Draws `shown` of `count` parts: the first few and the last. */
function withEnds(count: number, shown: number, draw: (index: number) => string[]): string[][] {
  const firstCount = count <= shown ? count : shown > 1 ? shown - 1 : shown;
  const parts = Array.from({ length: firstCount }, (_: unknown, index: number) => draw(index));
  if (count > shown) parts.push([`… ${count - shown} more`]);
  if (count > shown && shown > 1) parts.push(draw(count - 1));
  return parts;
}

function hangBelow(parts: readonly string[][]): string[] {
  return parts.flatMap((lines: string[], index: number): string[] => {
    const [corner, side] = index === parts.length - 1 ? ['└─ ', '   '] : ['├─ ', '│  '];
    return lines.map((line: string, at: number): string => (at === 0 ? corner : side) + line);
  });
}

/** A separator is cut short and may not decode, so it is shown as the bytes that it is. */
function labelOf(node: Node, index: number): string {
  if (node.level >= FIRST_DIRECTORY_LEVEL) {
    const hash = Array.from(node.key(index), hexOf).join('');
    return `≥ #${index === 0 ? `${hash}00` : hash} `;
  }
  if (index === 0) return '';
  const key = node.key(index);
  const text = Array.from(key.subarray(0, SHOWN_SEPARATOR_BYTES), (byte: number): string => {
    const character = String.fromCharCode(byte);
    return /[ -~]/.test(character) && !/[\\']/.test(character) ? character : `\\x${hexOf(byte)}`;
  });
  return `≥ '${text.join('')}${key.length > SHOWN_SEPARATOR_BYTES ? '…' : ''}' `;
}

function hexOf(byte: number): string {
  return byte.toString(16).padStart(2, '0');
}
