// The connection to a NATS server: it times requests, replaces itself, and words what went wrong.
//
// The client's own reconnecting is off. Its pings wait behind large answers, so it gives up a slow
// link again and again; and before it leaves a dead server, it waits for its last write to arrive.
import type * as JetStream from '@nats-io/jetstream';
import type * as Core from '@nats-io/transport-node';
import { invalid, TreeringError } from '@treering/core';
import { codeOf, messageOf } from '../base/errors';
import type { NatsAddress } from './nats-address';

/** A request is lost in an election, so waiting long is slow. The wait grows on a slow link. */
const LEAST_TIMEOUT_MS = 1000;
const MOST_TIMEOUT_MS = 32_000;
/** Only then does the client forget a request that was lost. */
const CLIENT_TIMEOUT_MS = 600_000;
const CONNECT_TIMEOUT_MS = 3000;

/** Waiting does not mend these: the login, the certificates, or the server's limits. */
const REFUSAL =
  /authoriz|authentic|credentials|permissions|certificate|tls|ssl|max_payload|non-clustered/i;
/** The network's own failures, whose messages may hold any of those words, if only in a host's name. */
const PASSING = /^(E(AI_[A-Z]+|[A-Z]+)|Authentication Timeout)$/;

export interface Session {
  readonly connection: Core.NatsConnection;
  readonly streams: JetStream.StreamAPI;
  readonly client: JetStream.JetStreamClient;
}

export class NatsLink {
  /** Called with each new connection. */
  onConnect: ((connection: Core.NatsConnection) => void) | undefined = undefined;
  readonly #address: NatsAddress;
  /** How to fail each request that is under way, oldest first. */
  readonly #waiting: Set<(error: Error) => void> = new Set();
  #session: Promise<Session> | undefined = undefined;
  /** Those that the cluster last named. */
  #peers: readonly string[] = [];
  #silentServer: string | undefined = undefined;
  #wait: { readonly timer: NodeJS.Timeout; readonly startMs: number } | undefined = undefined;
  #timeoutMs: number = LEAST_TIMEOUT_MS;
  #hasWorked: boolean = false;
  #isClosed: boolean = false;

  constructor(address: NatsAddress) {
    this.#address = address;
  }

  /** `request` should make one round trip, as it is given the time for one. */
  async call<T>(verb: string, request: (session: Session) => Promise<T>): Promise<T> {
    const pending = (this.#session ??= this.#connect());
    let session: Session | undefined;
    try {
      session = await pending;
      const result = await this.#inTime(session, request(session));
      this.#peers = session.connection.info?.connect_urls ?? this.#peers;
      this.#hasWorked = true;
      return result;
    } catch (error) {
      const isLost = session?.connection.isClosed() ?? true;
      if (isLost && this.#session === pending) this.#session = undefined;
      if (error instanceof TreeringError) throw error;
      const hasNoAnswerer = (error as Error).name === 'JetStreamNotEnabled';
      const reason = hasNoAnswerer ? 'no JetStream answers there' : messageOf(error);
      const isRefusal = REFUSAL.test(reason) && !PASSING.test(String(codeOf(error) ?? reason));
      // A login that worked once may have expired, and be renewed.
      const isFinal = isRefusal && !(this.#hasWorked && isLost);
      const message = `cannot ${verb} ${this.#address.name}: ${reason}`;
      throw new TreeringError(isFinal ? 'INVALID' : 'IO', message);
    }
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    const session = await this.#session?.catch((): undefined => undefined);
    await session?.connection.close();
  }

  /** Answers share the link, so only the oldest request's time runs. */
  #inTime<T>(session: Session, answer: Promise<T>): Promise<T> {
    return new Promise<T>((resolve, reject): void => {
      if (this.#waiting.add(reject).size === 1) this.#startWait(session);
      void answer.then(resolve, reject).then((): void => {
        const [oldest] = this.#waiting;
        this.#waiting.delete(reject);
        if (oldest !== reject) return;
        const waitedMs = performance.now() - (this.#wait?.startMs ?? Infinity);
        this.#allow(Math.max(0.9 * this.#timeoutMs, 2 * waitedMs));
        this.#startWait(session);
      });
    });
  }

  #startWait(session: Session): void {
    clearTimeout(this.#wait?.timer);
    this.#wait = undefined;
    if (this.#waiting.size === 0) return;
    // After a long transaction in this process, the answer may be there and not yet read.
    const timer = setTimeout((): void => {
      setImmediate(() => this.#wait?.timer === timer && this.#giveUp(session));
    }, this.#timeoutMs);
    this.#wait = { timer, startMs: performance.now() };
  }

  #giveUp(session: Session): void {
    for (const reject of this.#waiting) reject(new Error('timeout'));
    this.#waiting.clear();
    this.#allow(1.5 * this.#timeoutMs);
    this.#session = this.#replaceIfSilent(session);
    // The next call hears of it.
    this.#session.catch((): void => {});
  }

  #allow(timeoutMs: number): void {
    this.#timeoutMs = Math.min(Math.max(timeoutMs, LEAST_TIMEOUT_MS), MOST_TIMEOUT_MS);
  }

  /** A new connection also drops the answers that nobody waits for any more. */
  async #replaceIfSilent(session: Session): Promise<Session> {
    const { connection } = session;
    const server = connection.getServer();
    const timer = setTimeout((): void => void connection.close(), LEAST_TIMEOUT_MS);
    await Promise.race([connection.flush(), connection.closed()]).catch((): void => {});
    clearTimeout(timer);
    if (!connection.isClosed()) return session;
    this.#silentServer = server;
    return this.#connect();
  }

  async #connect(): Promise<Session> {
    const [core, jetStream] = await loadClients();
    if (this.#isClosed) throw new TreeringError('CLOSED', `${this.#address.name} is closed`);
    const { creds, tls } = this.#address.readFiles();
    const connection = await core.connect({
      ...this.#address.login,
      ...(creds && { authenticator: core.credsAuthenticator(creds) }),
      ...(tls && { tls }),
      servers: this.#serversInTurn(),
      noRandomize: true,
      name: 'treering',
      timeout: CONNECT_TIMEOUT_MS,
      reconnect: false,
    });
    this.onConnect?.(connection);
    const options = { timeout: CLIENT_TIMEOUT_MS, checkAPI: false };
    const { streams } = await jetStream.jetstreamManager(connection, options);
    return { connection, streams, client: jetStream.jetstream(connection, options) };
  }

  /** At random, which spreads followers over a cluster, but for one that has just been silent. */
  #serversInTurn(): string[] {
    return [...new Set([...this.#address.servers, ...this.#peers])]
      .map((server: string) => ({
        server,
        turn: server === this.#silentServer ? 1 : Math.random(),
      }))
      .sort((a, b): number => a.turn - b.turn)
      .map(({ server }): string => server);
  }
}

async function loadClients(): Promise<[typeof Core, typeof JetStream]> {
  try {
    return [await import('@nats-io/transport-node'), await import('@nats-io/jetstream')];
  } catch (error) {
    if (!/MODULE_NOT_FOUND/.test(String(codeOf(error)))) throw error;
    throw invalid(
      'a NATS target needs its clients: npm install @nats-io/transport-node @nats-io/jetstream',
    );
  }
}
