// The playground's database. It uses only what the package exports, and knows nothing of Vue.
import { codecs, type Database, open, type Snapshot, type Transaction } from 'treering';
import { inspectFile, type PageView } from 'treering/store';
import { draw, type Drawing, type TreeKind } from './drawing';

export interface Edit {
  readonly action: 'insert' | 'delete';
  readonly key: string;
}

/** What the file looked like just after a commit. */
export interface Frame {
  readonly revision: number;
  readonly edits: Edit[];
  readonly drawing: Drawing;
  readonly pages: PageView[];
}

export interface Pin {
  readonly revision: number;
  /** Read through the snapshot just now. */
  readonly keys: string[];
}

export interface SandboxState {
  readonly kind: TreeKind;
  readonly frames: Frame[];
  readonly pending: Edit[];
  readonly pins: Pin[];
  /** The keys as the open transaction sees them. */
  readonly keys: string[];
}

export const MAX_KEY_LENGTH = 40;
export const MAX_KEYS = 200;
const NAME = 'words';
const PAGE_BYTES = 512;
/** Four entries with this value fill a page. */
const PADDED_VALUE = '.'.repeat(100);

interface Words {
  readonly size: number;
  has(key: string): boolean;
  set(key: string, value: string): unknown;
  delete(key: string): boolean;
  keys(): Iterable<string>;
}

export class Sandbox {
  readonly #kind: TreeKind;
  readonly #db: Database = open(undefined, { pageBytes: PAGE_BYTES });
  readonly #snapshots = new Map<number, Snapshot>();
  readonly #revisionsByCommit = new Map<number, number>();
  #transaction: ReturnType<Database['begin']> | undefined;
  #frames: Frame[] = [];
  #pending: Edit[] = [];

  constructor(kind: TreeKind) {
    this.#kind = kind;
    this.#words(this.#db);
    this.#record();
  }

  state(): SandboxState {
    return {
      kind: this.#kind,
      frames: this.#frames,
      pending: this.#pending,
      pins: [...this.#snapshots].map(([revision, snapshot]) => ({
        revision,
        keys: [...this.#words(snapshot).keys()],
      })),
      keys: [...this.#words(this.#transaction ?? this.#db).keys()],
    };
  }

  /** Makes an edit in the open transaction, beginning one if need be. */
  edit(edit: Edit): void {
    this.#requireAllowed(edit);
    this.#transaction ??= this.#db.begin();
    const words = this.#words(this.#transaction);
    if (edit.action === 'insert') words.set(edit.key, PADDED_VALUE);
    else words.delete(edit.key);
    this.#pending = [...this.#pending, edit];
  }

  commit(): void {
    const before = this.#db.revision;
    this.#transaction?.commit();
    if (this.#db.revision !== before) this.#record();
    this.#forgetTransaction();
  }

  rollback(): void {
    this.#transaction?.rollback();
    this.#forgetTransaction();
  }

  /** Opens a snapshot of the latest revision. */
  pin(): void {
    const { revision } = this.#db;
    if (!this.#snapshots.has(revision)) this.#snapshots.set(revision, this.#db.snapshot());
  }

  release(revision: number): void {
    this.#snapshots.get(revision)?.close();
    this.#snapshots.delete(revision);
  }

  releaseAll(): void {
    for (const revision of this.#snapshots.keys()) this.release(revision);
  }

  toBytes(): Uint8Array {
    return this.#db.toBytes();
  }

  close(): void {
    this.releaseAll();
    this.#db.close();
  }

  #words(source: Database | Transaction | Snapshot): Words {
    const strings = { key: codecs.string, value: codecs.string };
    // A snapshot's collection lacks the writing calls, which are never made on it.
    const from = source as Database;
    if (this.#kind === 'tree') return from.tree(NAME, strings);
    return from.hashMap(NAME, { ...strings, hashSeed: 1, bucketEntries: 4 });
  }

  #requireAllowed({ action, key }: Edit): void {
    if (key === '') throw new Error('Type a key first.');
    if (key.length > MAX_KEY_LENGTH) {
      throw new Error(`The playground draws keys of up to ${MAX_KEY_LENGTH} characters.`);
    }
    const words = this.#words(this.#transaction ?? this.#db);
    if (words.has(key)) return;
    if (action === 'delete') throw new Error(`There is no key “${key}” to delete.`);
    if (words.size >= MAX_KEYS) throw new Error(`The playground draws up to ${MAX_KEYS} keys.`);
  }

  #forgetTransaction(): void {
    this.#transaction = undefined;
    this.#pending = [];
  }

  #record(): void {
    const { headers, collections, pages, revision } = inspectFile(this.#db.toBytes());
    for (const header of headers) {
      if (header) this.#revisionsByCommit.set(header.commit, header.revision);
    }
    const revisionOf = (commit: number): number => this.#revisionsByCommit.get(commit) ?? commit;
    const drawing = draw(collections[0].root, this.#kind, revisionOf);
    this.#frames = [...this.#frames, { revision, edits: this.#pending, drawing, pages }];
  }
}
