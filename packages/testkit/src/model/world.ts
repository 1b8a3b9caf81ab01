import { type Database, openOn, type OpenOptions, type Snapshot } from '@treering/db';
import type { Host } from '@treering/store';
import { Random } from '../random';
import { SimulatedDisk } from '../simulated-disk';
import { PeerHub } from '../simulated-peers';
import { audit, auditFile, identify } from './audit';
import { expectSame } from './expect';
import { type CommitKind, droppedSegments, kindOfCommit, logOf, type LogState } from './log-events';
import { type Auditor, QUIET_HOST, type Site } from './recovery';
import { Saboteur } from './saboteur';
import type { Workspace } from './scope';
import { type Data, isSameData, type Revision, type State, withData, withKeep } from './state';
import type { Tally } from './tally';
import { Timeline } from './timeline';

/** Mostly the smallest, where few entries make a deep tree. */
const PAGE_SIZES = [...new Array<number>(14).fill(512), 1024, 1024, 4096, 4096, 4096, 16384];
const CACHE_SIZES = [0, 0, 4096, 65536, Infinity];

export interface HeldSnapshot extends Revision {
  readonly db: Database;
  readonly source: Snapshot;
}

/** One file on a simulated disk, the handles on it, and the model of what it holds. */
export class World implements Site<State> {
  readonly disk: SimulatedDisk;
  readonly fileOptions: OpenOptions;
  readonly host: Host = QUIET_HOST;
  readonly auditor: Auditor<State> = { identify, audit, auditFile };
  readonly tally: Tally;
  readonly saboteur: Saboteur;
  readonly timeline: Timeline = new Timeline();
  readonly hub: PeerHub = new PeerHub();
  /** One or two writers, and perhaps a reader. */
  handles: Database[] = [];
  readonly snapshots: HeldSnapshot[] = [];
  /** False from the start of closing to the end of opening. */
  isOpen: boolean = false;
  isRelaxed: boolean = false;
  /** If so, a clean mark that a handle saw may have been only in the cache. */
  hasSyncFailed: boolean = false;
  /** A writer that failed leaves no clean mark, and the others make one only if they write. */
  mayBeLeftUnclean: boolean = false;
  /** While set, edits are of the kind that a log can hold. */
  editsSmall: boolean = false;
  /** Runs when a commit has been acknowledged. */
  afterCommit: ((kind: CommitKind) => void) | undefined = undefined;
  /** As of the last acknowledged commit. Absent too where a mishap may have changed it since. */
  log: LogState = undefined;
  /** How likely a writer is to use the log. In some worlds, those that do meet those that do not. */
  readonly #logOdds: number;

  constructor(seed: number, tally: Tally) {
    const random = new Random(seed);
    this.tally = tally;
    this.disk = new SimulatedDisk(seed);
    this.saboteur = new Saboteur(this.disk, random.chance(0.1));
    const key = random.chance(0.15) ? random.bytes(32) : undefined;
    this.fileOptions = { pageBytes: random.pick(PAGE_SIZES), key };
    this.#logOdds = random.pick([1, 1, 1, 1, 1, 1, 1, 1, 0.6, 0]);
  }

  get writers(): Database[] {
    return this.handles.filter((db: Database): boolean => !db.readOnly);
  }

  get latest(): State {
    return this.timeline.latest;
  }

  /** Opens new handles with new options, and returns the first. */
  open(random: Random, keepRevisions?: number): Database {
    const writerCount = random.chance(0.3) ? 2 : 1;
    this.isRelaxed = random.chance(0.4);
    this.mayBeLeftUnclean = false;
    if (keepRevisions !== undefined && keepRevisions !== this.latest.keepRevisions) {
      this.timeline.inDoubt = withKeep(this.latest, keepRevisions);
    }
    for (let opened = 0; opened < writerCount; opened++)
      this.#connectWriter(random, writerCount, keepRevisions);
    if (random.chance(0.35)) this.#connect(random, { readOnly: true });
    this.isOpen = true;
    return this.handles[0];
  }

  /** Opens a writer for each of `closed`. */
  replace(closed: readonly Database[], random: Random): void {
    const writerCount = this.writers.length;
    for (const snapshot of this.snapshots.splice(0)) {
      if (closed.includes(snapshot.db)) snapshot.source.close();
      else this.snapshots.push(snapshot);
    }
    this.handles = this.handles.filter((db: Database): boolean => !closed.includes(db));
    this.log = undefined;
    this.mayBeLeftUnclean = true;
    closed.forEach((): void => this.#connectWriter(random, writerCount));
  }

  close(random: Random): void {
    this.isOpen = false;
    for (const db of random.shuffled(this.handles)) db.close();
    this.abandon();
    this.timeline.markDurable();
  }

  /** Forgets the handles, as the end of their process would. */
  abandon(): void {
    this.isOpen = false;
    this.handles = [];
    this.log = undefined;
    // Else each would warn, when collected, that it was never closed.
    for (const { source } of this.snapshots.splice(0)) source.close();
    this.hub.killAll();
  }

  /** To be called just before a commit that leaves `data`. */
  propose(data: Data): void {
    this.timeline.inDoubt = data === this.latest.data ? undefined : withData(this.latest, data);
  }

  /** To be called when the proposed commit has returned. */
  acknowledge(db: Database, isDurable: boolean = !this.isRelaxed): void {
    const { latest, inDoubt = latest } = this.timeline;
    const revision = this.saboteur.spare((): number => db.revision);
    // Edits that cancel out, or that store what was there, may or may not make a revision.
    const isVoid =
      inDoubt.revision > revision && inDoubt !== latest && isSameData(inDoubt.data, latest.data);
    this.timeline.settle(isVoid ? latest : inDoubt);
    expectSame(revision, this.latest.revision, 'the revision after a commit');
    const before = this.log;
    this.log = this.saboteur.spare((): LogState => logOf(db));
    if (this.latest === latest) return;
    this.#noteCommit(before, this.log);
    if (isDurable) this.timeline.markDurable();
  }

  /** For the middle of a commit: a reader must see that commit or the one before. */
  peek(): void {
    const reader = this.handles.find((db: Database): boolean => db.readOnly);
    if (reader === undefined || !this.isOpen) return;
    const revision = this.saboteur.spare((): number => reader.revision);
    this.tally.peeks++;
    if (this.timeline.outcomes.afterKill.some((state: State) => state.revision === revision))
      return;
    throw new Error(
      `a reader saw revision ${revision} in the commit after ${this.latest.revision}`,
    );
  }

  /** Passes the file, as it is now, to the independent reader. */
  auditFile(): void {
    auditFile(this.disk.toBytes(), this.fileOptions, this.latest);
  }

  /** The scope in which each edit is a commit of its own. */
  bare(db: Database): Workspace {
    const { timeline } = this;
    return {
      source: db,
      isTransaction: false,
      editsSmall: this.editsSmall,
      get data(): Data {
        return timeline.latest.data;
      },
      change: <T>(data: Data, call: () => T): T => {
        this.propose(data);
        const result = call();
        this.acknowledge(db);
        return result;
      },
    };
  }

  #noteCommit(before: LogState, after: LogState): void {
    const kind = kindOfCommit(before, after);
    this.tally.commits++;
    this.mayBeLeftUnclean = false;
    if (kind !== 'unlogged') this.tally[`${kind}s`]++;
    if (kind === 'slice') this.tally.droppedSegments += droppedSegments(before, after);
    // Even a relaxed commit is appended only once the checkpoint before it is durable.
    if (kind === 'append') this.timeline.markDurableUpTo(after!.header.revision);
    this.afterCommit?.(kind);
  }

  #connectWriter(random: Random, writerCount: number, keepRevisions?: number): void {
    this.#connect(random, {
      durability: this.isRelaxed ? 'relaxed' : 'full',
      keepRevisions,
      log: random.chance(this.#logOdds),
      writers: writerCount > 1 ? 'many' : 'one',
    });
  }

  #connect(random: Random, options: OpenOptions): void {
    const file = { device: this.disk.open(options), peers: this.hub.connect() };
    const cacheBytes = random.pick(CACHE_SIZES);
    this.handles.push(openOn(file, { ...this.fileOptions, cacheBytes, ...options }, this.host));
  }
}
