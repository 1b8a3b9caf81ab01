import { type Pin, platform, type RecordManager } from '@treering/store';

interface Charge {
  manager: RecordManager | undefined;
  pin: Pin | undefined;
}

const MAX_SPARE_GUARDS = 64;

const collected = new FinalizationRegistry(({ manager, pin }: Charge): void => {
  if (manager === undefined || pin === undefined || !manager.pins.holds(pin)) return;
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

const spare: PinGuard[] = [];

/**
 * Releases a pin if it is collected while armed, so only the pin's holder may refer to it. Guards
 * are reused, since registering with the collector costs as much as a lookup.
 */
export class PinGuard {
  readonly #charge: Charge = { manager: undefined, pin: undefined };

  private constructor() {
    collected.register(this, this.#charge);
  }

  static arm(manager: RecordManager, pin: Pin): PinGuard {
    const guard = spare.pop() ?? new PinGuard();
    guard.#charge.manager = manager;
    guard.#charge.pin = pin;
    return guard;
  }

  /** The holder must drop the guard, which goes on to serve another. */
  disarm(): void {
    this.#charge.manager = this.#charge.pin = undefined;
    if (spare.length < MAX_SPARE_GUARDS) spare.push(this);
  }
}
