import type { EngineName } from './engines';
import type { Results } from './results';
import type { Table } from './table';

/** What one run of a job measured, by name. */
export type Figures = Record<string, number>;

/** A measurement that gets a new process and an empty folder for each run. */
export interface Job {
  /** Unique in its suite. */
  readonly name: string;
  readonly engine: EngineName;
  run(folder: string): Promise<Figures>;
}

/** To add a suite, export one as `suite` from a new file in `suites/`. The file names it. */
export interface Suite {
  readonly defaultEntries: number;
  readonly defaultRuns: number;
  jobs(entries: number): Job[];
  tables(results: Results): Table[];
  /** An SVG for the docs. */
  chart?(results: Results): string;
}
