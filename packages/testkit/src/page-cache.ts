import type { Random } from './random';
import { Sectors, type SectorVersion } from './sectors';

/**
 * Which unsynced changes reach the platter. Chance alone would almost never lose exactly one
 * write of many, which is the case that a commit protocol most needs to survive.
 */
export const SURVIVALS = [
  'all',
  'none',
  'all-but-one-write',
  'all-but-one-sector',
  'last-write',
  'first-writes',
  'some-writes',
  'some-sectors',
] as const;

export type Survival = (typeof SURVIVALS)[number];

/** One write or truncation that is not yet synced. */
interface Change {
  readonly number: number;
  readonly versions: readonly SectorVersion[];
  /** The file's length after it. */
  readonly sizeBytes: number;
}

/** One file as an operating system holds it: what reads see, what is durable, and the gap. */
export class PageCache {
  #cached: Sectors = new Sectors();
  #durable: Sectors = new Sectors();
  #unsynced: Change[] = [];
  /** Sectors that a failed sync marked clean, perhaps without writing them. */
  #abandoned: Set<number> = new Set();
  #changes: number = 0;

  get sizeBytes(): number {
    return this.#cached.sizeBytes;
  }

  get unsyncedChanges(): number {
    return this.#unsynced.length;
  }

  read(target: Uint8Array, offset: number): number {
    return this.#cached.read(target, offset);
  }

  write(source: Uint8Array, offset: number): void {
    if (source.length > 0) this.#log(this.#cached.write(source, offset));
  }

  truncate(sizeBytes: number): void {
    this.#log(this.#cached.truncate(sizeBytes));
  }

  /** Names the changes so far. A sync covers only those made before it began. */
  mark(): number {
    return this.#changes;
  }

  sync(mark: number = this.#changes): void {
    const changes = this.#take(mark);
    for (const { versions } of changes) this.#persist(versions);
    const sizeBytes = changes.at(-1)?.sizeBytes;
    if (sizeBytes === undefined) return;
    if (sizeBytes < this.#durable.sizeBytes) this.#durable.truncate(sizeBytes);
    this.#durable.sizeBytes = sizeBytes;
  }

  /** As on Linux: what was not written is marked clean, and no later sync writes it. */
  failSync(random: Random, survival: Survival, mark: number = this.#changes): void {
    const changes = this.#take(mark);
    if (changes.length === 0) return;
    for (const { versions } of changes)
      for (const { index } of versions) this.#abandoned.add(index);
    this.#persistSome(changes, random, survival);
    // The length is the journal's business, and the next sync does record it.
    this.#unsynced.unshift({ ...changes[changes.length - 1], versions: [] });
  }

  /** Drops the clean sectors, so that reads show what a failed sync really left. */
  evict(): void {
    const dirty = new Set(this.#unsynced.flatMap(({ versions }) => versions.map((v) => v.index)));
    for (const index of this.#abandoned) {
      if (!dirty.has(index)) this.#cached.set(index, this.#durable.get(index));
    }
    this.#cached.truncate(this.#cached.sizeBytes);
    this.#abandoned.clear();
  }

  powerCut(random: Random, survival: Survival): void {
    const changes = this.#take(this.#changes);
    this.#persistSome(changes, random, survival);
    const sizes = [this.#durable.sizeBytes, ...changes.map(({ sizeBytes }) => sizeBytes)];
    // The length is recorded apart from the data, so it may be older or newer than what survived.
    const keepsLatest = survival === 'all' || random.chance(0.75);
    if (survival === 'none') this.#durable.truncate(sizes[0]);
    else this.#durable.truncate(keepsLatest ? sizes[changes.length] : random.pick(sizes));
    this.#cached = new Sectors(this.#durable);
    this.#abandoned.clear();
  }

  flipBit(offset: number, bit: number): void {
    this.#cached.flipBit(offset, bit);
    this.#durable.flipBit(offset, bit);
  }

  clone(): PageCache {
    const copy = new PageCache();
    copy.#cached = new Sectors(this.#cached);
    copy.#durable = new Sectors(this.#durable);
    copy.#unsynced = [...this.#unsynced];
    copy.#abandoned = new Set(this.#abandoned);
    copy.#changes = this.#changes;
    return copy;
  }

  #log(versions: readonly SectorVersion[]): void {
    this.#unsynced.push({ number: ++this.#changes, versions, sizeBytes: this.#cached.sizeBytes });
  }

  #take(mark: number): Change[] {
    const later = this.#unsynced.findIndex(({ number }) => number > mark);
    return this.#unsynced.splice(0, later === -1 ? this.#unsynced.length : later);
  }

  #persist(versions: readonly SectorVersion[]): void {
    for (const { index, bytes } of versions) this.#durable.set(index, bytes);
  }

  #persistSome(changes: readonly Change[], random: Random, survival: Survival): void {
    const chosen = random.below(changes.length);
    const odds = random.fraction();
    const survivors = ({ versions }: Change, at: number): readonly SectorVersion[] => {
      switch (survival) {
        case 'all':
          return versions;
        case 'none':
          return [];
        case 'all-but-one-write':
          return at === chosen ? [] : versions;
        case 'all-but-one-sector': {
          const lost = at === chosen ? random.below(versions.length) : -1;
          return versions.filter((_, sector) => sector !== lost);
        }
        case 'last-write':
          return at === changes.length - 1 ? versions : [];
        case 'first-writes':
          return at > chosen
            ? []
            : at < chosen
              ? versions
              : versions.slice(0, random.between(0, versions.length));
        case 'some-writes':
          return random.chance(odds) ? versions : [];
        case 'some-sectors':
          return versions.filter(() => random.chance(odds));
      }
    };
    changes.forEach((change, at) => this.#persist(survivors(change, at)));
  }
}
