import { EMPTY_STATE, type State } from './state';

/** The states that a database may be found in after a crash, oldest first. */
export interface Outcomes<S = State> {
  readonly afterKill: readonly S[];
  readonly afterPowerCut: readonly S[];
}

/** What the database has promised so far. */
export class Timeline {
  /** From the last commit known to be durable to the last one acknowledged. */
  #acknowledged: State[] = [EMPTY_STATE];
  /** A commit that has been asked for and has not returned. It may or may not happen. */
  inDoubt: State | undefined = undefined;

  get latest(): State {
    return this.#acknowledged[this.#acknowledged.length - 1];
  }

  get outcomes(): Outcomes {
    const inDoubt = this.inDoubt === undefined ? [] : [this.inDoubt];
    return {
      afterKill: [this.latest, ...inDoubt],
      afterPowerCut: [...this.#acknowledged, ...inDoubt],
    };
  }

  /** Ends the doubt: `state` is the latest commit, though it need not be durable. */
  settle(state: State): void {
    if (state !== this.latest) this.#acknowledged.push(state);
    this.inDoubt = undefined;
  }

  /** No power cut may go back to before this revision any more. */
  markDurableUpTo(revision: number): void {
    this.#acknowledged = this.#acknowledged.filter((state: State) => state.revision >= revision);
  }

  markDurable(state: State = this.latest): void {
    this.#acknowledged = [state];
    this.inDoubt = undefined;
  }
}
