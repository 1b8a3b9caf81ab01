import {
  type Address,
  corrupt,
  hasCode,
  MAX_NODE_BYTES,
  Node,
  type NodeSource,
  parseNode,
  Tree,
  type TreeringError,
} from '@treering/core';
import { Cache } from './cache';
import { RECORD_KIND } from './page-io';
import type { PageVisitor, RecordReader } from './record-reader';
import type { Root } from './root';

/** Stored nodes, through the cache. */
export class NodeStore implements NodeSource {
  readonly records: RecordReader;
  readonly cache: Cache;
  /** Whether it has met a node with the envelope of a value, as `restore` wrote them in 0.1.0. */
  hasMetUnmarked: boolean = false;

  constructor(records: RecordReader, cacheBytes: number) {
    this.records = records;
    this.cache = new Cache(cacheBytes, records.capacity(1));
  }

  tree(root: Root | undefined): Tree {
    return new Tree(this, root && Node.unloaded(root.address, root.count));
  }

  load(address: Address): Node {
    const page = this.records.pageOf(address);
    const cached = this.cache.get(page, address);
    if (cached instanceof Node) return cached;
    const record = this.#readRecord(address);
    const node = this.#parse(address, record, this.cache.frames.shared(record.length));
    this.cache.put(page, node);
    return node;
  }

  /** A node straight from the device. It is the caller's own, so it stays valid across a trim. */
  read(address: Address, visit?: PageVisitor): Node {
    const record = this.#readRecord(address, visit);
    return this.#parse(address, record, new Node(new Uint8Array(record.length)));
  }

  trim(): void {
    this.cache.trim();
  }

  damage(address: Address, problem: string): TreeringError {
    return this.records.damage(address, problem);
  }

  #readRecord(address: Address, visit?: PageVisitor): Uint8Array {
    const record = this.records.read(address, visit);
    if (record.length > MAX_NODE_BYTES) throw this.damage(address, 'it is too long for a node');
    return record;
  }

  #parse(address: Address, record: Uint8Array, node: Node): Node {
    node.bytes.set(record, node.start);
    try {
      parseNode(node, record.length, this.records.addressBytes);
      if (node.sequence !== address.birth) {
        throw corrupt(`it is of revision ${node.sequence} instead of ${address.birth}`);
      }
    } catch (error) {
      this.cache.recycle(node);
      throw hasCode(error, 'CORRUPT') ? this.damage(address, error.message) : error;
    }
    if (this.records.lastKind === RECORD_KIND.other) this.hasMetUnmarked = true;
    node.address = address;
    return node;
  }
}
