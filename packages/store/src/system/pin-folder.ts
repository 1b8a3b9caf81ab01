import {
  chmodSync,
  chownSync,
  closeSync,
  constants,
  fchmodSync,
  fstatSync,
  lstatSync,
  mkdirSync,
  openSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmdirSync,
  type Stats,
  unlinkSync,
  writeSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import type { Permissions } from '../host/device';
import { systemCode } from '../host/file-device';
import type { Company } from '../host/peers';
import { attempt, IS_WINDOWS, randomName } from './process';
import { scopeOfSigns } from './sign-of-life';

export const TOKEN_NAME = 'token';
/** The marker of a handle that holds a lock on it. */
export const LOCKED_SUFFIX = '.pins';
/** The marker of a handle that has no locks. Version 0.1.0 backs off from it. */
export const SOLO_SUFFIX = '.solo';
const MARKER_NAME = /^[0-9a-f]+-[0-9a-f]{16}\.(pins|solo)$/;
/** A marker's sign of life and its claim. They share the random part of its name. */
const COMPANION_NAME = /^(new\.)?[0-9a-f]{16}\.(claim|.+\.live)$/;
/** A younger sign without a marker may be a newcomer's. */
const ORPHAN_AGE_MS = 10_000;
/** Begins a marker's name in place of an inode number that is about to change. */
export const ANY_FILE = '0';

/** What a writer says in the length of its claim file, which takes no space even on a full disk. */
export const CLAIMS = { nothing: 0, nextTurn: 1, turn: 2 } as const;
export type Claim = keyof typeof CLAIMS;

export function claimOf(marker: string): string {
  return `${randomPartOf(marker)}.claim`;
}

function randomPartOf(marker: string): string {
  return marker.slice(marker.indexOf('-') + 1, marker.indexOf('.'));
}

/** Other users may write in the folder, so no link is followed and no pipe waited for. */
const CAUTIOUS = (constants.O_NOFOLLOW ?? 0) | (constants.O_NONBLOCK ?? 0);
const NO_FOLDER: readonly string[] = ['ENOENT', 'ENOTDIR', 'ENAMETOOLONG'];
const STICKY = 0o1000;

export function isMissing(error: unknown): boolean {
  return NO_FOLDER.includes(systemCode(error));
}

function mountOf(descriptor: number): string | undefined {
  return /^mnt_id:.*/m.exec(readFileSync(`/proc/self/fdinfo/${descriptor}`, 'latin1'))?.[0];
}

/** The folder beside a database in which its open handles leave their markers. */
export class PinFolder {
  readonly path: string;
  #scope: string | undefined;

  constructor(realPath: string) {
    this.path = `${realPath}-pins`;
  }

  /** Creates it if need be, open to all who may read the data file, since readers write here. */
  ensure({ uid, gid, mode }: Permissions): void {
    try {
      mkdirSync(this.path, 0o700);
    } catch (error) {
      if (systemCode(error) === 'EEXIST') return;
      throw error;
    }
    if (IS_WINDOWS) return;
    const sameGroup =
      attempt(() => chownSync(this.path, uid, gid)) || attempt(() => chownSync(this.path, -1, gid));
    const others = mode & 0o004 ? 0o007 : 0;
    const group = (sameGroup ? mode & 0o040 : others) ? 0o070 : 0;
    // The sticky bit keeps one user from removing the pins of another.
    attempt(() => chmodSync(this.path, STICKY | 0o700 | group | others));
  }

  /** Whether the data file is mounted here by itself, and so has another folder where it comes from. */
  isBesideMount(dataFile: number): boolean {
    // Deno would ask its user for permission.
    if (process.platform !== 'linux' || process.versions.deno) return false;
    let isMounted = false;
    attempt(() => {
      const parent = openSync(dirname(this.path), 'r');
      attempt(() => (isMounted = mountOf(dataFile) !== mountOf(parent)));
      closeSync(parent);
    });
    return isMounted;
  }

  /** The names of all markers, of live handles or dead ones. */
  markers(): string[] {
    return this.#list(MARKER_NAME);
  }

  /** Who else is there, by the names alone: version 0.1.0 shows no sign, and only writers claim. */
  companyOf(ownMarker: string): Company {
    const names = new Set(readdirSync(this.path));
    const others = [...names].filter((name) => name !== ownMarker && MARKER_NAME.test(name));
    if (!others.every((marker) => names.has(this.signOf(marker)))) return 'strangers';
    return others.some((marker) => names.has(claimOf(marker))) ? 'writers' : 'readers';
  }

  /** The name that a marker's sign of life has, if it has one that can be asked from here. */
  signOf(marker: string): string {
    return `${randomPartOf(marker)}.${(this.#scope ??= scopeOfSigns(this.path))}.live`;
  }

  /** `undefined` only if there is no such file. Any other failure throws. */
  status(name: string): Stats | undefined {
    return lstatSync(join(this.path, name), { throwIfNoEntry: false });
  }

  /** On FAT under macOS, a file gets its inode number with its first byte. */
  renumbersEmptyFiles(): boolean {
    const name = `${randomName()}.claim`;
    const descriptor = this.create(name, 0o600);
    try {
      const { ino } = fstatSync(descriptor);
      attempt(() => writeSync(descriptor, '.'));
      return fstatSync(descriptor).ino !== ino;
    } finally {
      closeSync(descriptor);
      this.remove(name);
    }
  }

  /** The folder decides who gets in, so `mode` is set whatever the umask. */
  create(name: string, mode: number): number {
    const descriptor = openSync(join(this.path, name), 'wx+', mode);
    attempt(() => fchmodSync(descriptor, mode));
    return descriptor;
  }

  open(name: string, access: 'read' | 'write'): number {
    const path = join(this.path, name);
    const flags = access === 'read' ? constants.O_RDONLY : constants.O_RDWR;
    const descriptor = openSync(path, flags | CAUTIOUS);
    try {
      const stats = fstatSync(descriptor);
      // Writing through a hard link could change a file that is not ours.
      if (stats.isFile() && (access === 'read' || stats.nlink <= 1)) return descriptor;
      throw new Error(`${path} is not a plain file`);
    } catch (error) {
      closeSync(descriptor);
      throw error;
    }
  }

  remove(name: string): void {
    attempt(() => {
      let path = join(this.path, name);
      // Windows may keep the name, and refuse to open it, for as long as anyone has the file open.
      if (IS_WINDOWS) renameSync(path, (path = join(this.path, `${randomName()}.gone`)));
      unlinkSync(path);
    });
  }

  /** The sign goes last, since a marker without one can never be found dead. */
  removeMarker(marker: string): void {
    this.remove(marker);
    attempt(() => {
      if (this.status(marker) !== undefined) return;
      this.remove(claimOf(marker));
      this.remove(this.signOf(marker));
    });
  }

  /**
   * A newcomer is safe from this. Once its marker exists, the folder cannot be removed; before
   * that, it starts again. If it loses the token it notices, and makes another.
   */
  removeIfUnused(): void {
    attempt(() => {
      // A claim is made after its marker, so in this order that of a live handle is never an orphan.
      const orphans = this.#list(COMPANION_NAME);
      if (this.markers().length > 0) return;
      for (const name of orphans) {
        if (Date.now() - (this.status(name)?.mtimeMs ?? 0) > ORPHAN_AGE_MS) this.remove(name);
      }
      this.remove(TOKEN_NAME);
      rmdirSync(this.path);
    });
  }

  /**
   * The markers go after the data file, since they may be its only lock. They are listed before,
   * since a later one may belong to a new file of the same name.
   */
  removeAfter(removeDataFile: () => void): void {
    let names: string[] = [];
    attempt(() => (names = this.markers()));
    removeDataFile();
    for (const name of names) this.removeMarker(name);
    this.removeIfUnused();
  }

  #list(pattern: RegExp): string[] {
    try {
      return readdirSync(this.path).filter((name) => pattern.test(name));
    } catch (error) {
      if (isMissing(error)) return [];
      throw error;
    }
  }
}
