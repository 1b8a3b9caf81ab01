// Two JetStream streams. In the first, a changeset's number is its sequence; in the second, each
// part has a subject of its own. Followers ask for messages by number and leave no consumer on the
// servers, so a failover has no state of theirs to lose.
import type { MsgRequest, StoredMsg, StreamConfig, StreamInfo } from '@nats-io/jetstream';
import { corrupt, invalid } from '@treering/core';
import { unlessCode } from '../base/errors';
import type { NatsAddress } from './nats-address';
import { NatsLink, type Session } from './nats-link';
import type { Removal, Transport } from './transport';

const CLUSTER_COPIES = 3;
/** An operator may change a stream's settings at any time. */
const CHECK_EVERY_MS = 60_000;
const DELETED_AT_ONCE = 64;
/** When one of these restarts, it replays any purge of a replicated stream as a purge of all. */
const PURGES_ALL = /^2\.([0-8]\.|9\.(\d|1[0-7])\b)/;

const SEQUENCE_NOT_FOUND = 10043;
const MESSAGE_NOT_DELETED = 10057;
const STREAM_NOT_FOUND = 10059;
const WRONG_LAST_SEQUENCE = 10071;

export class NatsTransport implements Transport {
  readonly name: string;
  readonly intervalMs: number = 20;
  readonly #link: NatsLink;
  readonly #copies: number | undefined;
  readonly #changes: string;
  readonly #parts: string;
  readonly #subject: string;
  /** When the streams were last seen to be there and fit. */
  #checkedMs: number = -Infinity;

  constructor(address: NatsAddress) {
    this.name = address.name;
    this.#link = new NatsLink(address);
    this.#copies = address.copies;
    this.#changes = `treering_${address.feed}`;
    this.#parts = `treering-parts_${address.feed}`;
    this.#subject = `treering.${address.feed}`;
  }

  async last(): Promise<number> {
    return (await this.#info(this.#changes))?.state.last_seq ?? 0;
  }

  async read(number: number): Promise<Uint8Array | undefined> {
    return (await this.#get(this.#changes, { seq: number }))?.data;
  }

  append(number: number, bytes: Uint8Array): Promise<boolean> {
    return this.#write(async ({ connection, client }: Session): Promise<boolean> => {
      const expect = { lastSequence: number - 1 };
      const sending = client.publish(`${this.#subject}.changes`, bytes, { expect });
      const stored = await unlessCode(WRONG_LAST_SEQUENCE, sending);
      if (stored === undefined) return false;
      if (stored.seq !== number)
        throw corrupt(`${this.name} stored changeset ${number} as ${stored.seq}`);
      connection.publish(`${this.#subject}.news`);
      return true;
    });
  }

  async trim(number: number): Promise<Removal> {
    const info = await this.#info(this.#changes);
    // To the server, a purge up to 1 may mean one of all, and one past the end skips numbers.
    if (!info || number <= info.state.first_seq || number > info.state.last_seq) return 'done';
    if (await this.#mayPurge(info)) return this.#purge(this.#changes, { seq: number });
    const first = info.state.first_seq;
    const length = Math.min(number - first, DELETED_AT_ONCE);
    await Promise.all(Array.from({ length }, (_, at) => this.#delete(this.#changes, first + at)));
    return this.#unlessStuck(await this.read(first));
  }

  async putPart(bundle: string, index: number, bytes: Uint8Array): Promise<void> {
    await this.#write(({ client }: Session) => client.publish(this.#part(bundle, index), bytes));
  }

  async readPart(bundle: string, index: number): Promise<Uint8Array | undefined> {
    return (await this.#get(this.#parts, { last_by_subj: this.#part(bundle, index) }))?.data;
  }

  async bundles(): Promise<string[]> {
    const names = new Set<string>();
    for (const index of [0, 1]) {
      const info = await this.#info(this.#parts, this.#part('*', index));
      for (const subject in info?.state.subjects) names.add(subject.split('.')[3]);
    }
    return [...names];
  }

  async removeBundle(bundle: string): Promise<Removal> {
    const filter = this.#part(bundle, '*');
    const info = await this.#info(this.#parts, filter);
    const indexes = Object.keys(info?.state.subjects ?? {}).map((at) => Number(at.split('.')[4]));
    if (info === undefined || indexes.length === 0) return 'done';
    if (await this.#mayPurge(info)) return this.#purge(this.#parts, { filter });
    // Part 0 first, as it makes a base count, and part 1 last, as it keeps the bundle in the list.
    const index = indexes.includes(0) ? 0 : indexes.reduce((a, b): number => Math.max(a, b));
    // The first of its copies, as such a server cannot find the last once that has been deleted.
    const query = { seq: info.state.first_seq, next_by_subj: this.#part(bundle, index) };
    const part = await this.#get(this.#parts, query);
    if (!part) return 'done';
    await this.#delete(this.#parts, part.seq);
    return this.#unlessStuck(await this.#get(this.#parts, { seq: part.seq }));
  }

  listen(listener: () => void): void {
    this.#link.onConnect = (connection): void =>
      void connection.subscribe(`${this.#subject}.news`, { callback: () => listener() });
  }

  close(): Promise<void> {
    return this.#link.close();
  }

  #part(bundle: string, index: number | '*'): string {
    return `${this.#subject}.parts.${bundle}.${index}`;
  }

  #info(stream: string, subjects?: string): Promise<StreamInfo | undefined> {
    const options = subjects === undefined ? undefined : { subjects_filter: subjects };
    return this.#link.call('read', ({ streams }: Session) =>
      unlessCode(STREAM_NOT_FOUND, streams.info(stream, options)),
    );
  }

  #get(stream: string, query: MsgRequest): Promise<StoredMsg | null | undefined> {
    return this.#link.call('read', ({ streams }: Session) =>
      unlessCode(STREAM_NOT_FOUND, streams.getMessage(stream, query)),
    );
  }

  #mayPurge({ config }: StreamInfo): Promise<boolean> {
    return this.#link.call('trim', async ({ connection }: Session): Promise<boolean> => {
      return config.num_replicas === 1 || !PURGES_ALL.test(connection.info?.version ?? '2.0.0');
    });
  }

  async #purge(stream: string, what: { seq: number } | { filter: string }): Promise<Removal> {
    await this.#link.call('trim', ({ streams }: Session) => streams.purge(stream, what));
    return 'done';
  }

  async #delete(stream: string, sequence: number): Promise<void> {
    await this.#link.call('trim', ({ streams }: Session) => {
      const deleting = streams.deleteMessage(stream, sequence, false);
      return unlessCode(MESSAGE_NOT_DELETED, unlessCode(SEQUENCE_NOT_FOUND, deleting));
    });
  }

  /** The server may answer alike for a message that is gone already and one that it will not delete. */
  #unlessStuck(left: unknown): Removal {
    if (left) throw invalid(`cannot trim ${this.name}: its streams do not delete messages`);
    return 'more';
  }

  async #write<T>(request: (session: Session) => Promise<T>): Promise<T> {
    try {
      if (performance.now() - this.#checkedMs > CHECK_EVERY_MS) {
        await this.#requireStream(this.#changes, `${this.#subject}.changes`);
        await this.#requireStream(this.#parts, this.#part('*', '*'));
        this.#checkedMs = performance.now();
      }
      return await this.#link.call('write to', request);
    } catch (error) {
      this.#checkedMs = -Infinity;
      throw error;
    }
  }

  /** Creates it if need be. One that exists keeps the settings that it has. */
  async #requireStream(name: string, subject: string): Promise<void> {
    const { config } =
      (await this.#info(name)) ??
      (await this.#link.call('write to', ({ connection, streams }: Session) => {
        const copies = this.#copies ?? (connection.info?.cluster ? CLUSTER_COPIES : 1);
        const settings = { storage: 'file', discard: 'new', num_replicas: copies } as const;
        return streams.add({ name, subjects: [subject], ...settings });
      }));
    const flaw = flawOf(config, subject);
    if (flaw === undefined) return;
    throw invalid(
      `cannot write to ${this.name}: the stream ${name} ${flaw}. Change that, or publish ` +
        'under another name',
    );
  }
}

/** A setting under which the server would lose, or never confirm, what it is given. */
function flawOf(config: StreamConfig, subject: string): string | undefined {
  const { subjects = [], retention, discard, max_age, max_msgs, max_bytes } = config;
  // Any other message among the changesets would take a number.
  if (![subject, subject.replace('*.*', '>')].includes(subjects.join()))
    return `must have ${subject} as its only subject`;
  if (retention !== 'limits') return `drops messages by its retention policy, ${retention}`;
  if (max_age > 0) return 'drops messages by its max_age';
  if (config.max_msgs_per_subject > 0) return 'drops messages by its max_msgs_per_subject';
  if (discard !== 'new' && (max_msgs > 0 || max_bytes > 0))
    return 'drops old messages when it is full, as its discard policy is not "new"';
  return config.no_ack ? 'confirms no message, as it has no_ack' : undefined;
}
