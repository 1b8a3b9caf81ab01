// A publisher cannot write to its database, so what it must remember lies in a file beside it.
// The term in it is the right to publish; the summary only saves sending everything again.
import { ByteReader, ByteWriter, NO_BYTES } from '@treering/core';
import type { Host, OpenedFile, Permissions } from '@treering/store';
import { closeFile } from '@treering/store/records';
import { lookAt } from '../base/files';
import { encodeOrigin, type Origin, takeOrigin, TERM_BYTES } from '../format/changeset';
import { type Envelopes, hexOf, type Layout } from '../format/envelope';
import { Summary } from './summary';

const RECEIPT: Layout = { magic: 'TREERCPT', headBytes: TERM_BYTES };

export interface Receipt {
  readonly term: Uint8Array;
  /** What the replicas hold at one changeset. */
  readonly known?: { readonly origin: Origin; readonly summary: Summary };
}

/** One for each feed. Those of a database without a path last as long as this object. */
export class Receipts {
  readonly #host: Host;
  readonly #envelopes: Envelopes;
  readonly #database: string | undefined;
  readonly #permissions: Permissions | undefined;
  #inMemory: Uint8Array | undefined = undefined;
  #lock: { readonly path: string; readonly file: OpenedFile } | undefined = undefined;

  constructor(host: Host, envelopes: Envelopes, path?: string, permissions?: Permissions) {
    this.#host = host;
    this.#envelopes = envelopes;
    this.#database = path;
    this.#permissions = permissions;
  }

  /** Says whether no other publisher uses this receipt. One that did would be fenced out by us. */
  tryLock(feed: Uint8Array): boolean {
    const receipt = this.#pathOf(feed);
    const path = `${receipt}.lock`;
    if (receipt === undefined || path === this.#lock?.path) return true;
    this.unlock();
    const file = this.#host.openFile(path, { readOnly: false, create: true });
    try {
      if (file.peers.lockWriter(0)) this.#lock = { path, file };
    } finally {
      if (this.#lock === undefined) closeFile(file);
    }
    return this.#lock !== undefined;
  }

  unlock(): void {
    const lock = this.#lock;
    if (lock === undefined) return;
    this.#lock = undefined;
    try {
      this.#host.removeFile(lock.path);
    } finally {
      closeFile(lock.file);
    }
  }

  load(feed: Uint8Array): Receipt | undefined {
    const path = this.#pathOf(feed);
    const bytes = path === undefined ? this.#inMemory : this.#read(path);
    if (bytes === undefined) return undefined;
    const { head: term, body } = this.#envelopes.unwrap(RECEIPT, bytes, `the receipt ${path}`);
    if (body.length === 0) return { term };
    const input = new ByteReader(body, 'a receipt');
    return { term, known: { origin: takeOrigin(input), summary: Summary.decode(input) } };
  }

  save(feed: Uint8Array, { term, known }: Receipt): void {
    const body = known?.summary.encode(new ByteWriter().append(encodeOrigin(known.origin))).view();
    const bytes = this.#envelopes.wrap(RECEIPT, term, body ?? NO_BYTES);
    const path = this.#pathOf(feed);
    if (path === undefined) return void (this.#inMemory = bytes);
    const staged = this.#host.stageFile(path, this.#permissions);
    try {
      staged.device.write(bytes, 0);
      staged.publish();
    } finally {
      staged.discard();
    }
  }

  #pathOf(feed: Uint8Array): string | undefined {
    return this.#database && `${this.#database}-receipt-${hexOf(feed.subarray(0, 4))}`;
  }

  #read(path: string): Uint8Array | undefined {
    return lookAt(this.#host, path, ({ device }: OpenedFile): Uint8Array => {
      const bytes = new Uint8Array(device.size());
      return bytes.subarray(0, device.read(bytes, 0));
    });
  }
}
