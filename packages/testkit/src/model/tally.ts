/** What runs have been through, so that a test can require that it was enough. */
export class Tally {
  runs: number = 0;
  steps: number = 0;
  commits: number = 0;
  /** The commits that met a log, by what they did to it. */
  appends: number = 0;
  checkpoints: number = 0;
  slices: number = 0;
  fullCheckpoints: number = 0;
  /** By slices. */
  droppedSegments: number = 0;
  /** Simulated crashes of both kinds. */
  crashes: number = 0;
  powerCuts: number = 0;
  /** Those that left a file whose header names a log. */
  crashesWithLog: number = 0;
  crashesWithIndexes: number = 0;
  /** Those at which some entry had a deadline ahead of it. */
  crashesWithExpiry: number = 0;
  crashesWithEncryption: number = 0;
  crashesWithAllFour: number = 0;
  crashesInRecovery: number = 0;
  crashesInAppends: number = 0;
  crashesInSlices: number = 0;
  /** Those in recovery that came while a writer was taking over a log. */
  crashesInTakeovers: number = 0;
  /** Recoveries that gave up a commit which had not reached the disk whole. */
  rejectedCommits: number = 0;
  readErrors: number = 0;
  writeErrors: number = 0;
  syncErrors: number = 0;
  fullDisks: number = 0;
  /** Failures after which only the writers that had met them were opened again. */
  replacedWriters: number = 0;
  /** Looks that a reader took between two writes of another handle. */
  peeks: number = 0;
}
