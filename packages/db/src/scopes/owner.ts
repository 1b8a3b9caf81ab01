import type { Scope } from './scope';

/** An object that users hold, with a scope behind it that they cannot reach. */
export class ScopeOwner<S extends Scope = Scope> {
  readonly #scope: S;

  constructor(scope: S) {
    this.#scope = scope;
  }

  protected get scope(): S {
    return this.#scope;
  }

  static scopeOf(this: void, owner: unknown): Scope | undefined {
    return typeof owner === 'object' && owner !== null && #scope in owner
      ? owner.#scope
      : undefined;
  }
}

/** The scope of a database, transaction or snapshot; nothing for anything else. */
export const scopeOf: (owner: unknown) => Scope | undefined = ScopeOwner.scopeOf;
