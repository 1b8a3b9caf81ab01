import type { Snapshot } from './api/database';
import { CollectionSource } from './collection-source';
import './dispose';
import type { PinnedScope } from './scopes/pinned-scope';

export class PinnedSnapshot extends CollectionSource<PinnedScope> implements Snapshot {
  readonly revision: number = this.scope.pin.root.revision;

  protected title(): string {
    return `Snapshot of revision ${this.revision}`;
  }

  close(): void {
    this.scope.release();
  }

  [Symbol.dispose](): void {
    this.close();
  }
}
