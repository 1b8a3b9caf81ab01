import type { ByteTree } from '@treering/db';
import { levelError } from './errors';
import { AbstractSnapshot } from 'abstract-level';

/** The types of abstract-level leave its constructor out. */
const Base = AbstractSnapshot as new (options: object) => AbstractSnapshot;

export class PinnedSnapshot extends Base {
  readonly #latest: ByteTree;
  readonly #pinned: ByteTree;

  constructor(latest: ByteTree, options: object) {
    const pinned = latest.pin();
    super(options);
    this.#latest = latest;
    this.#pinned = pinned;
  }

  /** The revision that `snapshot` holds, if it was taken of `latest`. */
  static treeOf(snapshot: AbstractSnapshot, latest: ByteTree): ByteTree {
    if (#pinned in snapshot && snapshot.#latest === latest) return snapshot.#pinned;
    throw levelError('LEVEL_SNAPSHOT_NOT_OPEN', 'The snapshot is not one of this open database');
  }

  async _close(): Promise<void> {
    this.#pinned.unpin();
  }
}
