import { createInterface } from 'node:readline';
import { Writable } from 'node:stream';
import { type OpenOptions, TreeringError } from '@treering/db';
import type { Context } from '../context';
import { hasCode, Interrupted, invalid } from '../errors';
import type { Host, Terminal } from '../host';
import { printable } from './text';

export type Secret = Pick<OpenOptions, 'password' | 'key'>;

/** The start of the names of two variables, which end in PASSWORD and KEY. */
export type SecretPrefix = 'TREERING_' | 'TREERING_NEW_';

export function secretFromEnvironment({ env }: Host, prefix: SecretPrefix): Secret | undefined {
  const [password, key] = [env[`${prefix}PASSWORD`], env[`${prefix}KEY`]];
  if (password && key) throw invalid(`set ${prefix}PASSWORD or ${prefix}KEY, not both`);
  if (password) return { password };
  if (!key) return undefined;
  if (/^[0-9a-f]{64}$/i.test(key)) return { key: Buffer.from(key, 'hex') };
  throw invalid(`${prefix}KEY must be 64 hexadecimal digits`);
}

/** Tries `attempt` without a secret, so that only an encrypted file makes anyone type one. */
export async function withSecret<T>(
  context: Context,
  path: string,
  attempt: (secret: Secret) => T | Promise<T>,
): Promise<T> {
  try {
    return await attempt({});
  } catch (error) {
    if (!hasCode(error, 'WRONG_KEY')) throw error;
  }
  const { host } = context;
  const secret = secretFromEnvironment(host, 'TREERING_');
  if (secret !== undefined) return attempt(secret);
  context.typedPassword ??= await onTerminal(host, (terminal) =>
    ask(terminal, `Password for ${path}: `),
  );
  if (context.typedPassword !== undefined) return attempt({ password: context.typedPassword });
  throw new TreeringError(
    'WRONG_KEY',
    `${path} is encrypted; set TREERING_PASSWORD or TREERING_KEY, or run this in a terminal`,
  );
}

export async function newSecret(host: Host, path: string, prefix: SecretPrefix): Promise<Secret> {
  const secret = secretFromEnvironment(host, prefix);
  if (secret !== undefined) return secret;
  const password = await onTerminal(host, async (terminal: Terminal): Promise<string> => {
    const typed = await ask(terminal, `New password for ${path}: `);
    if (typed !== (await ask(terminal, 'The same again: '))) throw invalid('the passwords differ');
    return typed;
  });
  if (password !== undefined) return { password };
  throw invalid(`to encrypt, set ${prefix}PASSWORD or ${prefix}KEY, or run this in a terminal`);
}

/** Piped input is data, so then the terminal is opened by itself. Without one, there is no answer. */
async function onTerminal(
  host: Host,
  talk: (terminal: Terminal) => Promise<string>,
): Promise<string | undefined> {
  const { stdin: input, stderr: output } = host;
  const terminal = input.isTTY ? { input, output, close: (): void => {} } : host.openTerminal();
  try {
    return terminal && (await talk(terminal));
  } finally {
    terminal?.close();
  }
}

async function ask({ input, output }: Terminal, question: string): Promise<string> {
  // Readline turns the terminal's echo off and does its own, which goes nowhere.
  const nowhere = new Writable({ write: (_chunk, _encoding, done): void => done() });
  const reader = createInterface({ input, output: nowhere, terminal: true, historySize: 0 });
  output.write(printable(question));
  try {
    const answer = await new Promise<string>((resolve, reject): void => {
      reader.once('line', resolve);
      reader.once('close', (): void => resolve(''));
      reader.once('SIGINT', (): void => reject(new Interrupted()));
    });
    if (answer === '') throw invalid('no password was given');
    return answer;
  } finally {
    reader.close();
    output.write('\n');
  }
}
