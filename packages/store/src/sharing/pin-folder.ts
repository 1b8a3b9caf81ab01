import {
  chmodSync,
  chownSync,
  closeSync,
  constants,
  fchmodSync,
  fstatSync,
  mkdirSync,
  openSync,
  readdirSync,
  renameSync,
  rmdirSync,
  unlinkSync,
} from 'node:fs';
import { join } from 'node:path';
import { systemCode } from '../devices/io-error';
import { attempt, IS_WINDOWS, randomName } from '../devices/system';

export const TOKEN_NAME = 'token';
/** The marker of a handle that holds a lock on it. */
export const LOCKED_SUFFIX = '.pins';
/** The marker of a handle that has no locks, and so needs the database to itself. */
export const SOLO_SUFFIX = '.solo';
const MARKER_NAME = /^[0-9a-f]+-[0-9a-f]{16}\.(pins|solo)$/;

/** Other users may write in the folder, so no link is followed and no pipe waited for. */
const CAUTIOUS = (constants.O_NOFOLLOW ?? 0) | (constants.O_NONBLOCK ?? 0);
const NO_FOLDER: readonly string[] = ['ENOENT', 'ENOTDIR', 'ENAMETOOLONG'];
const STICKY = 0o1000;

/** Who owns the data file and who may read it. */
export interface Access {
  readonly uid: number;
  readonly gid: number;
  readonly mode: number;
}

export function isMissing(error: unknown): boolean {
  return NO_FOLDER.includes(systemCode(error));
}

/** The folder beside a database in which its open handles leave their markers. */
export class PinFolder {
  readonly path: string;

  constructor(realPath: string) {
    this.path = `${realPath}-pins`;
  }

  /** Creates it if need be, open to all who may read the data file, since readers write here. */
  ensure({ uid, gid, mode }: Access): void {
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

  /** The names of all markers, of live handles or dead ones. */
  markers(): string[] {
    try {
      return readdirSync(this.path).filter((name) => MARKER_NAME.test(name));
    } catch (error) {
      if (isMissing(error)) return [];
      throw error;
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

  /**
   * A newcomer is safe from this. Once its marker exists, the folder cannot be removed; before
   * that, it starts again. If it loses the token it notices, and makes another.
   */
  removeIfUnused(): void {
    attempt(() => {
      if (this.markers().length > 0) return;
      this.remove(TOKEN_NAME);
      rmdirSync(this.path);
    });
  }

  /**
   * The markers go after the data file, since a solo marker is its lock. They are listed before,
   * since a later one may belong to a new file of the same name.
   */
  removeAfter(removeDataFile: () => void): void {
    let names: string[] = [];
    attempt(() => (names = this.markers()));
    removeDataFile();
    for (const name of names) this.remove(name);
    this.removeIfUnused();
  }
}
