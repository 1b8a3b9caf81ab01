import { TreeringError } from '@treering/core';
import type { Device, FileStatus } from './device';

/**
 * The system calls on one open file, with their rough edges: a transfer may be short, and any
 * call may throw an error with a `code`, `EINTR` included.
 */
export interface SystemFile {
  read(target: Uint8Array, start: number, length: number, offset: number): number;
  write(source: Uint8Array, start: number, length: number, offset: number): number;
  sync(): void;
  syncAsync(): Promise<void>;
  size(): number;
  status?(): FileStatus;
  surelyHasName?(): boolean;
  truncate(sizeBytes: number): void;
  close(): void;
}

/** Node refuses a transfer of 2 GiB or more. */
const MAX_TRANSFER_BYTES = 2 ** 30;
const MAX_INTERRUPTIONS = 1000;

/** Turns system calls into a `Device`: whole transfers, typed errors, no use after closing. */
export class FileDevice implements Device {
  readonly name: string;
  readonly #file: SystemFile;
  #closed: boolean = false;
  #syncsInFlight: number = 0;

  constructor(name: string, file: SystemFile) {
    this.name = name;
    this.#file = file;
  }

  read(target: Uint8Array, offset: number): number {
    this.#checkOpen();
    checkOffset(this.name, offset);
    let done = 0;
    while (done < target.length) {
      const length = Math.min(target.length - done, MAX_TRANSFER_BYTES);
      const count = this.#call('read', () => this.#file.read(target, done, length, offset + done));
      if (count === 0) break;
      done += count;
    }
    return done;
  }

  write(source: Uint8Array, offset: number): void {
    this.#checkOpen();
    checkOffset(this.name, offset);
    let done = 0;
    while (done < source.length) {
      const length = Math.min(source.length - done, MAX_TRANSFER_BYTES);
      const at = offset + done;
      const count = this.#call('write', () => this.#file.write(source, done, length, at));
      if (count === 0) throw ioError(`write ${this.name}`, new Error('no bytes were accepted'));
      done += count;
    }
  }

  /** Only an interrupted sync is repeated. After a failed one, a second may succeed and be wrong. */
  sync(): void {
    this.#call('sync', () => this.#file.sync());
  }

  async syncAsync(): Promise<void> {
    this.#checkOpen();
    this.#syncsInFlight++;
    try {
      for (let attempt = 0; ; attempt++) {
        try {
          return await this.#file.syncAsync();
        } catch (error) {
          this.#throwUnlessInterrupted('sync', error, attempt);
        }
      }
    } finally {
      this.#syncsInFlight--;
      if (this.#closed) this.#release();
    }
  }

  size(): number {
    return this.#call('measure', () => this.#file.size());
  }

  status(): FileStatus | undefined {
    return this.#call('examine', () => this.#file.status?.());
  }

  surelyHasName(): boolean {
    return !this.#closed && this.#file.surelyHasName?.() === true;
  }

  truncate(sizeBytes: number): void {
    checkOffset(this.name, sizeBytes);
    this.#call('truncate', () => this.#file.truncate(sizeBytes));
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#release();
  }

  #release(): void {
    // Descriptor numbers are reused, so a sync still waiting for a thread could reach another file.
    if (this.#syncsInFlight > 0) return;
    try {
      this.#file.close();
    } catch (error) {
      // The descriptor is gone even so, and closing again could close someone else's.
      if (systemCode(error) !== 'EINTR') throw ioError(`close ${this.name}`, error);
    }
  }

  #call<T>(verb: string, systemCall: () => T): T {
    this.#checkOpen();
    for (let attempt = 0; ; attempt++) {
      try {
        return systemCall();
      } catch (error) {
        this.#throwUnlessInterrupted(verb, error, attempt);
      }
    }
  }

  #throwUnlessInterrupted(verb: string, error: unknown, attempt: number): void {
    if (systemCode(error) === 'EINTR' && attempt < MAX_INTERRUPTIONS) return;
    throw ioError(`${verb} ${this.name}`, error);
  }

  #checkOpen(): void {
    if (this.#closed) throw closedError(this.name);
  }
}

/** Node has no names for these, and gives only their numbers, which differ between systems. */
const UNNAMED_ERRORS: Readonly<Record<string, Readonly<Record<string, string>>>> = {
  linux: { '-37': 'ENOLCK', '-122': 'EDQUOT' },
  darwin: { '-77': 'ENOLCK', '-69': 'EDQUOT' },
};

/** The system's name for a failure, such as `ENOENT`. */
export function systemCode(error: unknown): string {
  const { code, errno } = (error ?? {}) as { code?: unknown; errno?: unknown };
  if (typeof code !== 'string') return '';
  const number = code === 'UNKNOWN' ? errno : /^Unknown system error (.+)/.exec(code)?.[1];
  return UNNAMED_ERRORS[globalThis.process?.platform]?.[String(number)] ?? code;
}

const ADVICE: Readonly<Record<string, string>> = {
  ENOSPC: 'the disk is full; free some space',
  EDQUOT: 'the disk quota is used up; free some space',
  EFBIG: 'the file has reached a size limit of the process or the file system',
  EMFILE: 'the process has too many open files',
};

/** `action` completes "cannot ...", as in "write app.db". */
export function ioError(action: string, cause: unknown): TreeringError {
  return new TreeringError('IO', `cannot ${action}: ${reasonOf(cause)}`, { cause });
}

export function reasonOf(cause: unknown): string {
  const detail = String((cause as { message?: unknown } | null | undefined)?.message ?? cause);
  const code = systemCode(cause);
  const advice = code === 'ERR_ACCESS_DENIED' ? adviceOnPermission(cause, detail) : ADVICE[code];
  return advice === undefined ? detail : `${advice} (${detail})`;
}

function adviceOnPermission(cause: unknown, detail: string): string | undefined {
  if (/sync API is disabled/.test(detail))
    return 'this version of Node allows no sync under its permission model, so it can only read';
  const { permission } = cause as { permission?: string };
  const access = /^FileSystem(Read|Write)$/.exec(permission ?? '')?.[1].toLowerCase();
  return access && `Node's permission model needs --allow-fs-${access} for the database's folder`;
}

export function closedError(name: string): TreeringError {
  return new TreeringError('CLOSED', `${name} is closed`);
}

/** Node would take a negative or fractional offset to mean "wherever the file position is". */
export function checkOffset(name: string, offset: number): void {
  if (!Number.isSafeInteger(offset) || offset < 0) {
    throw ioError(`use ${name}`, new RangeError(`${offset} is not an offset`));
  }
}
