import { algorithmOf } from '@treering/kinds';
import type { Device, Host } from '@treering/store';
import {
  Bookkeeping,
  Census,
  type Cipher,
  type DraftContext,
  FreeList,
  type Header,
  HeaderSlots,
  newHeader,
  NodeStore,
  type PageTransaction,
  RecordReader,
  RecordWriter,
  type RevisionRoot,
  SLOT_OFFSETS,
} from '@treering/store/records';

const CACHE_BYTES = 8 * 1024 * 1024;

interface NewFileOptions {
  readonly host: Host;
  readonly pageBytes: number;
  readonly cipher: Cipher | undefined;
  readonly keepRevisions: number;
  /** The highest revision number that it will be given. */
  readonly lastRevision: number;
}

/** Why a revision stays in the file. */
export interface Keeping {
  readonly isKept: boolean;
  readonly tags: readonly string[];
}

/**
 * A new file that is given revisions of another, oldest first, with their numbers and times. They
 * are ordinary commits, so the usual code accounts for their pages. Nobody can see the file until
 * it is whole, so it takes no locks and no syncs, and has no header until the end.
 */
export class NewFile {
  readonly nodes: NodeStore;
  readonly #context: DraftContext;
  #bookkeeping: Bookkeeping;
  #keeping: Keeping = { isKept: false, tags: [] };

  constructor(
    device: Device,
    { host, pageBytes, cipher, keepRevisions, lastRevision }: NewFileOptions,
  ) {
    const records = new RecordReader(device, pageBytes, cipher);
    this.nodes = new NodeStore(records, CACHE_BYTES);
    this.#context = {
      host,
      algorithmOf,
      nodes: this.nodes,
      out: new RecordWriter(records),
      freeList: new FreeList(records),
      hasReaders: (): boolean => false,
    };
    // No revision number may run ahead of the count of commits.
    const header = { ...newHeader(host, pageBytes, keepRevisions, cipher), sequence: lastRevision };
    this.#bookkeeping = new Bookkeeping(this.#context, header);
  }

  begin(): PageTransaction {
    const { base, history, editor } = this.#bookkeeping;
    this.#bookkeeping.reclaim(new Census().update([], base.sequence, false));
    const transaction = this.#bookkeeping.begin();
    // Upkeep leaves numbering and keeping to us.
    transaction.isUpkeep = true;
    if (this.#keeping.isKept) history.keep(editor, base);
    for (const name of this.#keeping.tags) transaction.tags.set(name, base);
    return transaction;
  }

  /** Gives the commit the number and time of `original`. The next commit records `keeping`. */
  commit(transaction: PageTransaction, original: RevisionRoot, keeping: Keeping): void {
    const { revision, timeMs } = original;
    const stored = this.#bookkeeping.store(transaction, transaction.base.sequence);
    this.#bookkeeping = new Bookkeeping(this.#context, { ...stored, revision, timeMs });
    this.#keeping = keeping;
  }

  /** Writes the headers of a cleanly closed file. The caller syncs. */
  finish(): void {
    const { device, cipher } = this.nodes.records;
    if (this.#keeping.tags.length > 0) {
      this.commit(this.begin(), this.#bookkeeping.base, { isKept: false, tags: [] });
    }
    const { base } = this.#bookkeeping;
    const header: Header = { ...base, syncedSequence: base.sequence, clean: true };
    const slots = new HeaderSlots(device, cipher);
    for (const index of SLOT_OFFSETS.keys()) slots.write(index, header);
  }
}
