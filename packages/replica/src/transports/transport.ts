/** A removal that takes long does a share, and asks to be called again. */
export type Removal = 'done' | 'more';

/**
 * Where a feed lies: numbered changesets, and beside them bundles of parts. Nothing is ever changed,
 * and each thing appears whole or not at all. A failure that may pass has the code `IO`; the call
 * may have had its effect all the same, and can be repeated.
 */
export interface Transport {
  /** For messages. It holds no secret. */
  readonly name: string;
  /** The time between changesets that suits it. */
  readonly intervalMs: number;
  /** The highest number, or 0. */
  last(): Promise<number>;
  read(number: number): Promise<Uint8Array | undefined>;
  /** Stores it only if `number` follows the last one, and says whether it did. This is the fence. */
  append(number: number, bytes: Uint8Array): Promise<boolean>;
  /** Removes the changesets below `number`, lowest first. */
  trim(number: number): Promise<Removal>;
  /** A bundle's name is made of digits, letters and dashes. Its first part is 0 or 1. */
  putPart(bundle: string, index: number, bytes: Uint8Array): Promise<void>;
  readPart(bundle: string, index: number): Promise<Uint8Array | undefined>;
  bundles(): Promise<string[]>;
  removeBundle(bundle: string): Promise<Removal>;
  /** Calls `listener` when a changeset may have come. It can miss one. */
  listen(listener: () => void): void;
  close(): Promise<void>;
}
