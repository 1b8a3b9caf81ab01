// The file that a follower writes. It uses the store alone, so nothing sweeps it or keeps indexes up.
import { ByteReader, hasCode, invalid, TreeringError } from '@treering/core';
import { algorithmOf } from '@treering/kinds';
import { type Host, type OpenedFile, openStore, type StoreOptions } from '@treering/store';
import {
  DEFAULT_PAGE_BYTES,
  type Head,
  managerOf,
  type PageTransaction,
  type RecordManager,
  type Secret,
} from '@treering/store/records';
import { lookAt, requireInPlace } from '../base/files';
import type { Run } from '../base/run';
import { type Feed, labelOf } from '../feed/feed';
import { type Changeset, encodeOrigin, type Origin, takeOrigin } from '../format/changeset';
import { readEdits } from '../format/edits';
import { Application } from './application';

/** A changeset does not say who may read its source. */
const OWNER_ONLY = { uid: -1, gid: -1, mode: 0o600 };

export interface ReplicaSettings {
  readonly host: Host;
  /** As the user gave it. */
  readonly name: string;
  readonly path: string;
  readonly secret: Secret | undefined;
  readonly cacheBytes: number;
}

export class Replica {
  readonly manager: RecordManager;
  readonly #name: string;

  private constructor(
    file: OpenedFile,
    settings: ReplicaSettings,
    options: Pick<StoreOptions, 'access' | 'create'> & Partial<StoreOptions>,
  ) {
    const permissions: StoreOptions['permissions'] = () => file.device.status?.();
    const defaults = { algorithmOf, lockTimeoutMs: 0, pageBytes: DEFAULT_PAGE_BYTES, permissions };
    this.manager = managerOf(openStore(file, { ...settings, ...defaults, ...options }));
    this.#name = settings.name;
  }

  /** Nothing if there is no file yet. Any file but a replica is refused, and left untouched. */
  static open(settings: ReplicaSettings): Replica | undefined {
    if (isVacant(settings)) return undefined;
    const openAs = (access: 'read' | 'write'): Replica => {
      const options = { readOnly: access === 'read', create: false };
      const file = settings.host.openFile(settings.path, options);
      const replica = new Replica(file, settings, { access, create: false });
      if (replica.head.origin !== undefined) return replica;
      replica.close();
      throw new TreeringError(
        'MISMATCH',
        `${settings.name} is not a replica: it never was, or has been promoted or written to ` +
          'since. It is left as it is; follow into a new file',
      );
    };
    // As a reader first, since a writer may recover the file as it opens.
    openAs('read').close();
    try {
      return openAs('write');
    } catch (cause) {
      if (!hasCode(cause, 'LOCKED')) throw cause;
      const message = `a follower or a writer has ${settings.name} open; stop it first`;
      throw new TreeringError('LOCKED', message, { cause });
    }
  }

  /** The file appears only once it holds the revision of `start`. */
  static async create(
    settings: ReplicaSettings,
    start: Changeset,
    feed: Feed,
    run: Run,
  ): Promise<void> {
    const staged = settings.host.stageFile(settings.path, OWNER_ONLY);
    try {
      const options = {
        access: 'write',
        create: true,
        pageBytes: start.pageBytes,
        path: undefined,
      } as const;
      const replica = new Replica({ device: staged.device }, settings, options);
      try {
        await replica.apply([start], feed, run);
      } finally {
        replica.close();
      }
      if (!isVacant(settings)) throw invalid(`${settings.name} was created by another meanwhile`);
      staged.publish();
    } finally {
      staged.discard();
    }
  }

  get head(): Head {
    return this.manager.latest();
  }

  get origin(): Origin {
    return takeOrigin(new ByteReader(this.head.origin as Uint8Array, 'a header'));
  }

  /** In one commit, which also stores the origin. */
  async apply(changesets: readonly Changeset[], feed: Feed, run: Run): Promise<void> {
    const last = changesets[changesets.length - 1];
    this.#requireForward(changesets);
    await this.#commit(async (transaction: PageTransaction): Promise<void> => {
      for (const changeset of changesets) {
        const what = `${labelOf(changeset)} of ${feed.name}`;
        const application = new Application(transaction, changeset.kind !== 'step', what);
        for await (const batch of feed.batches(changeset)) {
          readEdits(batch, application);
          if (changeset.partCount > 0) await run.pause();
        }
        application.finish();
      }
      const { revision, timeMs } = last;
      transaction.adopted = { revision, timeMs, origin: encodeOrigin(last) };
    });
  }

  /** Makes it an ordinary database, at the same revision. */
  async forgetOrigin(): Promise<void> {
    const { revision, timeMs } = this.head;
    await this.#commit((transaction: PageTransaction): void => {
      transaction.adopted = { revision, timeMs, origin: undefined };
    });
  }

  close(): void {
    this.manager.close();
  }

  async #commit(work: (transaction: PageTransaction) => void | Promise<void>): Promise<void> {
    const writer = this.manager.requireWriter();
    const transaction = writer.begin();
    try {
      transaction.isUpkeep = true;
      await work(transaction);
      writer.commit('async');
    } finally {
      if (!transaction.isOver) writer.rollback();
    }
    await writer.syncAsync();
    requireInPlace(this.manager, 'follower');
  }

  /** A file cannot keep revisions that are later than its latest. */
  #requireForward(changesets: readonly Changeset[]): void {
    const { history, revision } = this.head;
    const back = changesets.find((changeset: Changeset): boolean => changeset.revision < revision);
    if (history === undefined || back === undefined) return;
    throw new TreeringError(
      'MISMATCH',
      `the source has gone back to revision ${back.revision}, and ${this.#name} has tags or kept ` +
        'revisions from before that. Remove them, or follow into a new file',
    );
  }
}

/** An empty file, such as `mktemp` leaves, holds nothing to lose. */
function isVacant({ host, path }: ReplicaSettings): boolean {
  return !lookAt(host, path, ({ device }: OpenedFile): number => device.size());
}
