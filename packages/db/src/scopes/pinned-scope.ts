import { hasCode, TreeringError } from '@treering/core';
import { type Catalog, type Pin, platform, type RecordManager } from '@treering/store';
import type { Lease, Lifetime, Scope, Target } from './scope';

interface Forgotten {
  readonly manager: RecordManager;
  readonly pin: Pin;
}

const forgotten = new FinalizationRegistry(({ manager, pin }: Forgotten): void => {
  if (!manager.pins.holds(pin)) return;
  if (pin.kind === 'shared') {
    platform.warn(
      `a snapshot of revision ${pin.root.revision} of ${manager.device.name} was never closed, ` +
        'and kept its pages from reuse until now. Call close(), or use db.read()',
    );
  }
  try {
    manager.pins.release(pin);
  } catch {
    // Nobody could catch it here. The next pin that changes publishes the right list.
  }
});

/** One pinned revision: that of a snapshot, or of an iterator outside any. */
export class PinnedScope implements Scope, Lease {
  readonly manager: RecordManager;
  readonly pin: Pin;
  readonly canWrite: boolean = false;
  readonly mayChange: boolean = false;
  readonly #lifetime: Lifetime;
  #catalog: Catalog | undefined;

  constructor(manager: RecordManager, lifetime: Lifetime, pin: Pin) {
    this.manager = manager;
    this.pin = pin;
    this.#lifetime = lifetime;
    this.#catalog = manager.catalogOf(pin.root);
    forgotten.register(this, { manager, pin }, this);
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
    forgotten.unregister(this);
    this.manager.pins.release(this.pin);
  }
}
