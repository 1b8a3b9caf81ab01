import type { TextOrBytes } from '@treering/db';
import type { Committer } from './committer';
import { Edits } from './edits';
import type { WriteRequest } from './formats';
import { AbstractChainedBatch } from 'abstract-level';

export class EditBatch extends AbstractChainedBatch<object, unknown, unknown> {
  readonly #committer: Committer;
  #edits: Edits = new Edits();

  constructor(db: object, committer: Committer) {
    super(db);
    this.#committer = committer;
  }

  _put(key: TextOrBytes, value: TextOrBytes): void {
    this.#edits.put(key, value);
  }

  _del(key: TextOrBytes): void {
    this.#edits.del(key);
  }

  _clear(): void {
    this.#edits = new Edits();
  }

  _write({ sync }: WriteRequest): Promise<void> {
    return this.#committer.commit(this.#edits, sync);
  }
}
