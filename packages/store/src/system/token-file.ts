import { closeSync, fstatSync, readSync, writeSync } from 'node:fs';
import { systemCode } from '../host/file-device';
import type { FileLocks } from './file-locks';
import { isMissing, type PinFolder, TOKEN_NAME } from './pin-folder';
import { attempt, randomBytes } from './process';

/** The two parts of the token file. */
const PARTS = { token: { at: 0, bytes: 16 }, notice: { at: 16, bytes: 8 } } as const;
type Part = keyof typeof PARTS;
const MAX_REOPENINGS = 8;

/**
 * Random bytes that a handle rewrites when it arrives or joins a pin. While they stay the same,
 * the list of markers is complete and no pin has changed hands. After them comes the notice,
 * which a reader rewrites while it takes leases.
 *
 * A departing handle may remove the file under a newcomer. So each read and write is followed by
 * a check that the file still has its name, and is repeated on the new file if not.
 */
export class TokenFile {
  readonly #folder: PinFolder;
  readonly #buffer: Buffer = Buffer.alloc(PARTS.token.bytes);
  #descriptor: number | undefined;
  #writable: boolean = false;
  /** Part of what `read` returns, so that two files never seem to hold the same token. */
  #openings: number = 0;

  constructor(folder: PinFolder) {
    this.#folder = folder;
  }

  /** `undefined` if there is none or it cannot be read. */
  read(part: Part = 'token'): string | undefined {
    const { at, bytes } = PARTS[part];
    try {
      const count = this.#use(false, (file) => readSync(file, this.#buffer, 0, bytes, at));
      return `${this.#openings} ${this.#buffer.toString('latin1', 0, count)}`;
    } catch {
      return undefined;
    }
  }

  /** Throws the system's error if others cannot be told. */
  change(part: Part = 'token'): void {
    const { at, bytes } = PARTS[part];
    this.#use(true, (file) => {
      const count = writeSync(file, randomBytes(bytes), 0, bytes, at);
      if (count < bytes) throw new Error('the token was cut short');
      return count;
    });
  }

  /** The file's lock marks the writer who is next in line. Where there is no line, all are next. */
  tryBeNext(locks: FileLocks): boolean {
    if (this.#descriptor === undefined || !this.#writable) return true;
    return locks.tryLock(this.#descriptor, 'exclusive');
  }

  leaveLine(locks: FileLocks): void {
    const descriptor = this.#descriptor;
    if (descriptor !== undefined) attempt(() => locks.unlock(descriptor));
  }

  close(): void {
    this.#writable = false;
    this.#closeDescriptor();
  }

  #closeDescriptor(): void {
    const descriptor = this.#descriptor;
    this.#descriptor = undefined;
    if (descriptor !== undefined) attempt(() => closeSync(descriptor));
  }

  #use(writing: boolean, transfer: (descriptor: number) => number): number {
    if (writing && !this.#writable) this.#closeDescriptor();
    for (let round = 0; round < MAX_REOPENINGS; round++) {
      this.#descriptor ??= this.#open(writing);
      if (this.#descriptor === undefined) continue;
      const count = transfer(this.#descriptor);
      if (fstatSync(this.#descriptor).nlink > 0) return count;
      this.#closeDescriptor();
    }
    throw new Error('the token keeps disappearing');
  }

  /** `undefined` if another handle created it in the same moment. */
  #open(writing: boolean): number | undefined {
    this.#openings++;
    // Having written once, a handle also replaces a lost file when it only wants to read.
    this.#writable ||= writing;
    try {
      return this.#folder.open(TOKEN_NAME, this.#writable ? 'write' : 'read');
    } catch (error) {
      if (!this.#writable || !isMissing(error)) throw error;
    }
    try {
      return this.#folder.create(TOKEN_NAME, 0o666);
    } catch (error) {
      if (systemCode(error) === 'EEXIST') return undefined;
      throw error;
    }
  }
}
