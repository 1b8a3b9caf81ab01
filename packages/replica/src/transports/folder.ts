//   changes/000000012/000000012345.changeset      a thousand to a folder
//   bundles/000000012000-<id>-base/0.part
import { randomUUID } from 'node:crypto';
import { type FSWatcher, watch } from 'node:fs';
import fs from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { invalid, NO_BYTES, TreeringError } from '@treering/core';
import type { Permissions } from '@treering/store';
import { codeOf, messageOf, unlessCode } from '../base/errors';
import type { Removal, Transport } from './transport';

const SHELF = /^\d{9}$/;
const CHANGESET = /^\d{12}\.changeset$/;
const BUNDLE = /^\d{12}-[\w-]+$/;
const TEMPORARY = /^\.treering-[\w-]+\.tmp$/;
const PER_SHELF = 1000;
/** Well above what is ever written. */
const MOST_FILE_BYTES = 2 * 1024 * 1024;
/** A temporary file of this age was left by a crash. */
const ABANDONED_MS = 3_600_000;
/** What a file system answers if it has no hard links, or cannot sync a folder. */
const UNSUPPORTED: readonly unknown[] = ['EPERM', 'ENOTSUP', 'ENOSYS', 'EINVAL', 'EISDIR'];

export class FolderTransport implements Transport {
  readonly name: string;
  readonly intervalMs: number = 1000;
  readonly #root: string;
  readonly #source: Permissions | undefined;
  #listener: (() => void) | undefined = undefined;
  #watcher: FSWatcher | undefined = undefined;

  /** No file is open to more users than `source`. */
  constructor(path: string, source?: Permissions) {
    this.name = path;
    this.#root = resolve(path);
    this.#source = source;
  }

  last(): Promise<number> {
    return this.#call('read', async (): Promise<number> => {
      this.#watch();
      for (const shelf of (await this.#list(SHELF, 'changes')).reverse()) {
        const name = (await this.#list(CHANGESET, 'changes', shelf)).at(-1);
        if (name !== undefined) return parseInt(name);
      }
      return 0;
    });
  }

  read(number: number): Promise<Uint8Array | undefined> {
    return this.#read(this.#changesetPath(number));
  }

  /** A number that has been trimmed is free again, but then so is the one before it. */
  append(number: number, bytes: Uint8Array): Promise<boolean> {
    const path = this.#changesetPath(number);
    const isNext = async (): Promise<boolean> =>
      number === 1 ? (await this.last()) <= 1 : exists(this.#changesetPath(number - 1));
    return this.#call('write to', async (): Promise<boolean> => {
      if (!(await isNext()) || !(await this.#create(path, bytes))) return false;
      if (await isNext()) return true;
      await fs.rm(path, { force: true });
      return false;
    });
  }

  trim(number: number): Promise<Removal> {
    return this.#call('trim', async (): Promise<Removal> => {
      for (const shelf of await this.#list(SHELF, 'changes')) {
        if (Number(shelf) * PER_SHELF >= number) break;
        const folder = join(this.#root, 'changes', shelf);
        for (const name of await this.#list(CHANGESET, 'changes', shelf))
          if (parseInt(name) < number) await fs.rm(join(folder, name), { force: true });
        if ((Number(shelf) + 1) * PER_SHELF <= number)
          await fs.rm(folder, { recursive: true, force: true });
      }
      for (const name of await this.#list(TEMPORARY)) {
        const stats = await unlessMissing(fs.stat(join(this.#root, name)));
        if (stats && Date.now() - stats.mtimeMs > ABANDONED_MS)
          await fs.rm(join(this.#root, name), { force: true });
      }
      return 'done';
    });
  }

  async putPart(bundle: string, index: number, bytes: Uint8Array): Promise<void> {
    await this.#call('write to', () => this.#create(this.#partPath(bundle, index), bytes));
  }

  readPart(bundle: string, index: number): Promise<Uint8Array | undefined> {
    return this.#read(this.#partPath(bundle, index));
  }

  bundles(): Promise<string[]> {
    return this.#call('read', () => this.#list(BUNDLE, 'bundles'));
  }

  async removeBundle(bundle: string): Promise<Removal> {
    const folder = join(this.#root, 'bundles', bundle);
    await this.#call('trim', () => fs.rm(folder, { recursive: true, force: true }));
    return 'done';
  }

  listen(listener: () => void): void {
    this.#listener = listener;
  }

  async close(): Promise<void> {
    this.#listener = undefined;
    this.#watcher?.close();
  }

  #changesetPath(number: number): string {
    const digits = String(number).padStart(12, '0');
    return join(this.#root, 'changes', digits.slice(0, -3), `${digits}.changeset`);
  }

  #partPath(bundle: string, index: number): string {
    return join(this.#root, 'bundles', bundle, `${index}.part`);
  }

  /** Every file passes through the top folder, and leaves it once it is in place. */
  #watch(): void {
    if (this.#listener === undefined || this.#watcher !== undefined) return;
    try {
      this.#watcher = watch(this.#root, { persistent: false }, this.#listener);
      this.#watcher.on('error', (): void => (this.#watcher = undefined));
    } catch {
      // The folder is not there yet, or cannot be watched. Followers also look by the clock.
    }
  }

  async #list(pattern: RegExp, ...folders: string[]): Promise<string[]> {
    const names = await unlessMissing(fs.readdir(join(this.#root, ...folders)));
    return (names ?? []).filter((name: string): boolean => pattern.test(name)).sort();
  }

  #read(path: string): Promise<Uint8Array | undefined> {
    return this.#call('read', async (): Promise<Uint8Array | undefined> => {
      const stats = await unlessMissing(fs.stat(path));
      // As good as damaged. Reading it could fill the memory, or never end.
      if (stats && (!stats.isFile() || stats.size > MOST_FILE_BYTES)) return NO_BYTES;
      const file = stats && (await unlessMissing(fs.readFile(path)));
      return file && new Uint8Array(file.buffer, file.byteOffset, file.length);
    });
  }

  /** Durably and in one step, unless the name is taken. */
  async #create(path: string, bytes: Uint8Array): Promise<boolean> {
    const folder = dirname(path);
    const firstMade = await fs.mkdir(folder, { recursive: true });
    if (firstMade !== undefined) {
      for (let made = folder; made.length >= firstMade.length; made = dirname(made))
        await syncFolder(dirname(made));
    }
    const staged = join(this.#root, `.treering-${randomUUID()}.tmp`);
    try {
      await this.#write(staged, bytes);
      const isCreated = await linkUnlessTaken(staged, path);
      // Also if it was taken, perhaps by an attempt of ours that failed right here.
      await syncFolder(folder);
      return isCreated;
    } finally {
      await fs.rm(staged, { force: true });
    }
  }

  async #write(path: string, bytes: Uint8Array): Promise<void> {
    const source = this.#source;
    const file = await fs.open(path, 'wx', source ? 0o600 | (source.mode & 0o044) : 0o666);
    try {
      const { gid, mode } = await file.stat();
      // Under another group, anyone may have changed sides.
      const isOpenToAll = source === undefined || (source.mode & 0o044) === 0o044;
      if (!isOpenToAll && gid !== source.gid && mode & 0o044) await file.chmod(0o600);
      await file.writeFile(bytes);
      await file.sync();
    } finally {
      await file.close();
    }
  }

  async #call<T>(verb: string, work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (error) {
      if (error instanceof TreeringError) throw error;
      if (codeOf(error) === 'ENOTDIR') throw invalid(`${this.name} is not a folder`);
      // Node's messages go on with the name of the file, which differs each time.
      const reason = /^E[A-Z]+: ([^,]+)/.exec(messageOf(error))?.[1] ?? messageOf(error);
      throw new TreeringError('IO', `cannot ${verb} ${this.name}: ${reason}`, { cause: error });
    }
  }
}

async function linkUnlessTaken(from: string, to: string): Promise<boolean> {
  try {
    await fs.link(from, to);
    return true;
  } catch (error) {
    if (codeOf(error) === 'EEXIST') return false;
    if (!UNSUPPORTED.includes(codeOf(error))) throw error;
  }
  // Here a second publisher could slip in between. Followers would then refuse the broken chain.
  if (await exists(to)) return false;
  await fs.rename(from, to);
  return true;
}

async function syncFolder(path: string): Promise<void> {
  let folder: fs.FileHandle | undefined;
  try {
    folder = await fs.open(path, 'r');
    await folder.sync();
  } catch (error) {
    if (!UNSUPPORTED.includes(codeOf(error))) throw error;
  } finally {
    await folder?.close();
  }
}

async function exists(path: string): Promise<boolean> {
  return (await unlessMissing(fs.stat(path))) !== undefined;
}

function unlessMissing<T>(work: Promise<T>): Promise<T | undefined> {
  return unlessCode('ENOENT', work);
}
