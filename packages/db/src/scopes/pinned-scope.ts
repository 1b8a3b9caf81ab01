import { hasCode, TreeringError } from '@treering/core';
import type { Catalog, Pin, RecordManager } from '@treering/store';
import { PinGuard } from './pin-guard';
import type { Lease, Lifetime, Scope, Target } from './scope';

/** One pinned revision: that of a snapshot, or of an iterator outside any. */
export class PinnedScope implements Scope, Lease {
  readonly manager: RecordManager;
  readonly pin: Pin;
  readonly canWrite: boolean = false;
  readonly mayChange: boolean = false;
  readonly #lifetime: Lifetime;
  #catalog: Catalog | undefined;
  #guard: PinGuard | undefined;

  constructor(manager: RecordManager, lifetime: Lifetime, pin: Pin) {
    this.manager = manager;
    this.pin = pin;
    this.#lifetime = lifetime;
    this.#catalog = manager.catalogOf(pin.root);
    this.#guard = PinGuard.arm(manager, pin);
  }

  catalog(): Catalog {
    this.#lifetime.requireOpen();
    if (this.#catalog !== undefined) return this.#catalog;
    throw new TreeringError(
      'CLOSED',
      `the snapshot of revision ${this.pin.root.revision} is closed`,
    );
  }

  read<C, T>(target: Target<C>, work: (subject: C) => T): T {
    try {
      return work(target.resolve(this.catalog()));
    } catch (error) {
      throw this.explain(error);
    }
  }

  write(): never {
    throw new TreeringError(
      'READ_ONLY',
      'a snapshot cannot be changed; write in db.write(tx => ...)',
    );
  }

  async writeAsync(): Promise<never> {
    return this.write();
  }

  /** It ends with the snapshot, and needs no pin of its own. */
  lease(): Lease {
    this.catalog();
    return {
      mayChange: false,
      catalog: (): Catalog => this.catalog(),
      explain: (error: unknown): unknown => this.explain(error),
      release(): void {},
    };
  }

  /** Where the writer cannot see our pin, a page that fails its check has most likely been reused. */
  explain(error: unknown): unknown {
    const { pin, manager } = this;
    const isReused = hasCode(error, 'CORRUPT') && manager.isOvertaken(pin);
    return isReused ? manager.expired(pin.root, error) : error;
  }

  release(): void {
    if (this.#catalog === undefined) return;
    this.#catalog = undefined;
    this.#guard?.disarm();
    this.#guard = undefined;
    this.manager.pins.release(this.pin);
  }
}
