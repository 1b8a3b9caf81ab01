import { hasCode, invalid, optionalBoolean, TreeringError } from '@treering/core';
import {
  Catalog,
  type Cipher,
  type Device,
  type Header,
  History,
  type Keeping,
  NodeStore,
  type OpenedFile,
  platform,
  Replica,
  type RevisionRoot,
} from '@treering/store';
import type { BackupOptions, BackupResult } from '../api/copying';
import { pinRevision } from '../history/revisions';
import { warnOfMistakenPath } from '../mistaken-paths';
import { closeFile } from '../saved-file';
import type { Connection } from '../scopes/connection';
import { pageBytesOf, secretOf } from '../settings';
import { RevisionCopier } from './revision-copier';
import { Task } from '../task';

const OPTION_NAMES: readonly string[] = ['revision', 'pageBytes', 'password', 'key', 'decrypt'];
const SOURCE_CACHE_BYTES = 4 * 1024 * 1024;
const REPORT_EVERY_ENTRIES = 4096;

interface Wanted extends Keeping {
  readonly root: RevisionRoot;
}

export async function backUp(
  connection: Connection,
  relativePath: string,
  options: BackupOptions = {},
): Promise<BackupResult> {
  const task = new Task('backup()', options, OPTION_NAMES);
  ({ options } = task);
  connection.requireOpen();
  const { records } = connection.manager.nodes;
  const pageBytes = pageBytesOf(options.pageBytes) ?? records.pageBytes;
  const cipher = cipherFor(options, records.cipher);
  warnOfMistakenPath(relativePath);
  const path = platform.resolvePath(relativePath);
  if (path === connection.manager.path) {
    throw invalid(`${relativePath} is the database itself; to shrink it in place, use compact()`);
  }
  lockUnused(path)();

  const staged = platform.stageFile(path, connection.settings.permissions?.());
  try {
    const target = { device: staged.device, pageBytes, cipher };
    const result = await copyPinned(connection, options.revision, target, task);
    await staged.device.syncAsync();
    task.throwIfAborted();
    const unlock = lockUnused(path);
    try {
      staged.publish(unlock);
    } finally {
      unlock();
    }
    return result;
  } finally {
    staged.discard();
  }
}

interface Target {
  readonly device: Device;
  readonly pageBytes: number;
  readonly cipher: Cipher | undefined;
}

async function copyPinned(
  connection: Connection,
  revisionOrTag: number | string | undefined,
  target: Target,
  task: Task,
): Promise<BackupResult> {
  const { manager } = connection;
  const { pin, header } =
    revisionOrTag === undefined
      ? manager.pinWhole()
      : { pin: pinRevision(connection, 'private', revisionOrTag), header: undefined };
  const lease = connection.pinned(pin);
  try {
    // A cache of its own: every record is read from the device, and the readers keep theirs.
    const nodes = new NodeStore(manager.nodes.records, SOURCE_CACHE_BYTES);
    const wanted = header
      ? revisionsOf(nodes, header)
      : [{ root: pin.root, isKept: false, tags: [] }];
    const { revision } = pin.root;
    const { keepRevisions } = header ?? manager.latest();
    const replica = new Replica(target.device, {
      ...target,
      keepRevisions,
      lastRevision: revision,
    });
    const copier = new RevisionCopier(nodes, replica);

    for (const [index, { root, ...keeping }] of wanted.entries()) {
      // The oldest revision is copied whole. How much each later one changed is not known ahead.
      const total = index === 0 ? entriesIn(new Catalog(nodes, root.catalog)) : undefined;
      let reported = 0;
      for (const steps = copier.copy(root, keeping); !steps.next().done; connection.requireOpen()) {
        if (total !== undefined && copier.copiedEntries >= reported + REPORT_EVERY_ENTRIES) {
          task.report('copy', (reported = copier.copiedEntries), total);
        }
        if (task.isPauseDue) await task.pause();
      }
      if (total !== undefined) task.report('copy', total, total);
      else task.report('history', index, wanted.length - 1);
      connection.requireOpen();
    }
    replica.finish();
    return { revision, revisions: wanted.length, fileBytes: target.device.size() };
  } catch (error) {
    throw connection.isClosed ? error : lease.explain(error);
  } finally {
    lease.release();
  }
}

/** The kept and tagged revisions and the latest, oldest first. Several commits may be one revision. */
function revisionsOf(nodes: NodeStore, latest: Header): Wanted[] {
  const history = new History(nodes, latest.history);
  const found = new Map<number, { root: RevisionRoot; isKept: boolean; tags: string[] }>();
  const entryFor = (root: RevisionRoot): { isKept: boolean; tags: string[] } => {
    const entry = found.get(root.revision) ?? { root, isKept: false, tags: [] };
    found.set(root.revision, entry);
    return entry;
  };
  entryFor(latest);
  for (const root of history.kept()) entryFor(root).isKept = true;
  for (const { name, root } of history.tags()) entryFor(root).tags.push(name);
  return [...found.values()].sort((a: Wanted, b: Wanted) => a.root.revision - b.root.revision);
}

function entriesIn(catalog: Catalog): number {
  let count = 0;
  for (const name of catalog.names()) count += catalog.find(name)?.tree.size ?? 0;
  return count;
}

function cipherFor(options: BackupOptions, own: Cipher | undefined): Cipher | undefined {
  const secret = secretOf(options);
  if (optionalBoolean(options.decrypt, 'decrypt') !== true) {
    return secret === undefined ? own : platform.createCipher(secret);
  }
  if (secret !== undefined) throw invalid('decrypt excludes password and key');
  return undefined;
}

/**
 * A handle on a file that is replaced would go on with the old one, unseen. So this throws if there
 * is one, and keeps writers out until the function that it returns is called.
 */
function lockUnused(path: string): () => void {
  let file: OpenedFile;
  try {
    file = platform.openFile(path, { readOnly: false, create: false });
  } catch (error) {
    if (hasCode(error, 'NOT_FOUND')) return (): void => {};
    throw error;
  }
  try {
    if (file.peers.lockWriter(0) && file.peers.scan().length === 0)
      return (): void => closeFile(file);
    throw new TreeringError(
      'LOCKED',
      `${path} is open elsewhere; close it, or back up to another path`,
    );
  } catch (error) {
    closeFile(file);
    throw error;
  }
}
