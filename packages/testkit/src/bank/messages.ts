export interface ActorSetup {
  readonly role: 'writer' | 'reader';
  readonly path: string;
  readonly seed: number;
}

/** Starts a round of work. Some actor has committed or seen `floor`, so none may see less. */
export interface Order {
  readonly floor: number;
}

/** Ends a round. */
export type Report =
  | {
      readonly revision: number;
      readonly audits: number;
      /** How often the slices of the log that it last saw have swept through the accounts. */
      readonly laps: number;
      readonly failure?: undefined;
    }
  | { readonly failure: string };

/** The most commits in one round of the writer. */
export const COMMITS_PER_ROUND = 10;
