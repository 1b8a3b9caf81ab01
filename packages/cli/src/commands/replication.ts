import { type Database, defaultHost } from '@treering/db';
import { follow, type NatsOptions, promote, publish, type Replication } from '@treering/replica';
import { type Command, InvalidArgumentError } from 'commander';
import type { Context, JsonOption } from '../context';
import { reading } from '../databases';
import { invalid } from '../errors';
import { type Secret, secretFromEnvironment, withSecret } from '../terminal/secrets';
import { formatBytes } from '../terminal/text';
import { define, type Help, jsonOption, parseCount } from './options';

const STATUS_EVERY_MS = 1000;
const UNITS_MS: Readonly<Record<string, number>> = {
  ms: 1,
  s: 1000,
  m: 60_000,
  h: 3_600_000,
  d: 86_400_000,
};
const TIME = /^(\d{4}-\d\d-\d\d)[T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d)$/;

const NATS_HELP = `
A NATS login is taken from the URL, or from NATS_USER and NATS_PASSWORD,
NATS_TOKEN, or the file in NATS_CREDS. A tls:// URL demands TLS, as do the
files in NATS_CA, NATS_CERT and NATS_KEY.`;

interface LastingOptions extends JsonOption {
  readonly once?: boolean;
}

interface PublishOptions extends LastingOptions {
  readonly interval?: number;
  readonly retain?: number;
  readonly newBase?: boolean;
  readonly takeOver?: boolean;
  readonly copies?: number;
}

interface FollowOptions extends LastingOptions {
  readonly until?: number | Date;
}

interface Status {
  readonly revision: number | undefined;
  readonly lagMs: number;
  readonly sentBytes?: number;
}

export function addPublish(program: Command, context: Context): void {
  defineWithTarget(program, 'publish', {
    summary: 'send every change to a folder or to NATS',
    details: 'It reads beside any writer, and runs until it is stopped.',
    examples: ['app.db backups/', 'app.db backups/ --once', 'app.db nats://localhost:4222/app'],
  })
    .option('--once', 'end when the latest revision has been sent')
    .option('--interval <time>', 'the time between changesets: 1s, or 20ms for NATS', parseDuration)
    .option('--retain <time>', 'how far back a restore can reach: 24h; or forever', parseRetention)
    .option('--new-base', 'send a base, though none is due')
    .option('--take-over', 'fence out the database that publishes there, and replace its data')
    .option('--copies <count>', 'on how many NATS servers a new stream is kept', parseCount)
    .addOption(jsonOption('print each status as a line of JSON'))
    .action(async (path: string, target: string, options: PublishOptions): Promise<void> => {
      const { once, newBase, takeOver, interval: intervalMs, retain: retainMs, copies } = options;
      requireNoUrl(path);
      await reading(context, path, (db: Database): Promise<void> => {
        const publisher = publish(db, target, {
          ...commonOptions(context, copies),
          ...{ once, newBase, takeOver, intervalMs, retainMs },
          signal: once ? context.signal : undefined,
        });
        return attend(context, publisher, options, () => publisher.sentBytes);
      });
    });
}

export function addFollow(program: Command, context: Context): void {
  defineWithTarget(program, 'follow', {
    summary: 'restore what was published, and keep it up to date',
    details: 'It creates the file, and changes none but its own replica.',
    examples: [
      'replica.db nats://localhost:4222/app',
      'restored.db backups/ --once',
      'restored.db backups/ --until 2026-05-17T09:30:00Z',
    ],
  })
    .option('--once', 'end when it has all that was published')
    .option('--until <point>', 'end at this revision or time, or the last before it', parsePoint)
    .addOption(jsonOption('print each status as a line of JSON'))
    .action(async (path: string, target: string, options: FollowOptions): Promise<void> => {
      const { until } = options;
      const once = options.once === true || until !== undefined;
      await withSourceSecret(context, path, (secret): Promise<void> => {
        const signal = once ? context.signal : undefined;
        const settings = { ...commonOptions(context), ...secret, once, until, signal };
        return attend(context, follow(path, target, settings), { ...options, once });
      });
    });
}

export function addPromote(program: Command, context: Context): void {
  defineWithTarget(program, 'promote', {
    summary: 'make a replica the source',
    details: 'It catches up, and fences out the old publisher. Stop its follower first.',
    examples: ['replica.db nats://localhost:4222/app'],
  })
    .addOption(jsonOption())
    .action(async (path: string, target: string, options: JsonOption): Promise<void> => {
      const revision = await withSourceSecret(context, path, (secret) =>
        promote(path, target, { ...commonOptions(context), ...secret, signal: context.signal }),
      );
      await context.report(options, { revision }, () => [
        `${path} is now the source, at revision ${revision}. Write to it, and publish it.`,
      ]);
    });
}

function defineWithTarget(program: Command, name: string, help: Help): Command {
  return define(program, name, help)
    .argument('<target>', 'a folder, or nats://host:port/name')
    .addHelpText('after', NATS_HELP);
}

/** One that was given is used from the start, so that nothing plain from the target is taken. */
function withSourceSecret<T>(
  context: Context,
  path: string,
  attempt: (secret: Secret) => Promise<T>,
): Promise<T> {
  const secret = secretFromEnvironment(context.host, 'TREERING_');
  return secret ? attempt(secret) : withSecret(context, path, attempt);
}

function commonOptions(
  context: Context,
  copies?: number,
): { nats: NatsOptions; onWarning: (message: string) => void } {
  const variable = (name: string): string | undefined =>
    context.host.env[`NATS_${name}`] || undefined;
  return {
    nats: {
      user: variable('USER'),
      password: variable('PASSWORD'),
      token: variable('TOKEN'),
      credsFile: variable('CREDS'),
      caFile: variable('CA'),
      certFile: variable('CERT'),
      keyFile: variable('KEY'),
      copies,
    },
    onWarning: (message: string): void => context.note(message),
  };
}

/** Prints the status while it changes, and at the end. Being stopped is how lasting work ends. */
async function attend(
  context: Context,
  work: Replication,
  options: LastingOptions,
  countSent?: () => number,
): Promise<void> {
  let [shown, isShowing]: [Status?, boolean?] = [];
  const show = async (): Promise<void> => {
    const [{ revision, lagMs }, sentBytes] = [work, countSent?.()];
    const [verb, sent] =
      sentBytes === undefined ? ['At', ''] : ['Published', `, ${formatBytes(sentBytes)} sent`];
    shown = { revision, lagMs, sentBytes };
    isShowing = true;
    await context.report(options, shown, () => [
      `${verb} revision ${revision}, lag ${lagMs} ms${sent}.`,
    ]);
    isShowing = false;
  };
  // A reader of the output that stalls or leaves must not stop a backup.
  const timer = defaultHost.every(STATUS_EVERY_MS, (): void => {
    const isNews = work.revision !== shown?.revision || work.lagMs >= STATUS_EVERY_MS;
    if (isNews && work.revision !== undefined && !isShowing) show().catch((): void => {});
  });
  const close = (): void => void work.close().catch((): void => {});
  if (!options.once) context.signal.addEventListener('abort', close);
  try {
    await work.done;
  } finally {
    timer.cancel();
    context.signal.removeEventListener('abort', close);
  }
  if (!context.signal.aborted) await show();
  else if (work.revision !== undefined) context.note(`stopped at revision ${work.revision}`);
}

/** A message about the path would show the URL's secrets. */
function requireNoUrl(path: string): void {
  if (/^[a-z][a-z\d+.-]+:\//i.test(path))
    throw invalid("the database's path comes first, and then the target");
}

function parseDuration(text: string): number {
  const [, count, unit] = /^(\d{1,9})(ms|[smhd])$/.exec(text) ?? [];
  if (unit !== undefined) return Number(count) * UNITS_MS[unit];
  throw new InvalidArgumentError('It must be a whole number and a unit: 20ms, 5s, 30m, 24h or 7d.');
}

function parseRetention(text: string): number {
  return text === 'forever' ? Infinity : parseDuration(text);
}

function parsePoint(text: string): number | Date {
  if (/^\d+$/.test(text)) return parseCount(text);
  const [time, day] = [new Date(text.replace(' ', 'T')), TIME.exec(text)?.[1]];
  // `Date` would take February 30 for a day in March.
  if (day && !Number.isNaN(time.getTime()) && new Date(day).toISOString().startsWith(day))
    return time;
  throw new InvalidArgumentError(
    'It must be a revision, or a time with its zone, such as 2026-05-17T09:30:00Z.',
  );
}
