import { once } from 'node:events';
import { createInterface } from 'node:readline';
import type { REPLServer } from 'node:repl';
import { PassThrough } from 'node:stream';
import { inspect } from 'node:util';
import { codecs, type Database } from '@treering/db';
import type { Command } from 'commander';
import type { Context } from '../context';
import { reading, type WriteOptions, writing } from '../databases';
import { EXIT } from '../errors';
import { printableLines } from '../terminal/text';
import { define, waitOption } from './options';

interface ShellOptions extends WriteOptions {
  readonly write?: boolean;
}

export function addShell(program: Command, context: Context): void {
  define(program, 'shell', {
    summary: "open the database in Node's REPL",
    details:
      'The database is db, and the built-in codecs are codecs. Piped lines run one after ' +
      'another, and the first that throws ends the shell with the exit code 3.',
    examples: ['app.db', 'app.db --write', `app.db <<< "db.tree('users').size"`],
  })
    .option('--write', 'allow changes; without it, the database is read-only')
    .addOption(waitOption())
    .action((path: string, options: ShellOptions): Promise<void> => {
      const work = (db: Database): Promise<void> => runShell(context, db, path);
      return options.write ? writing(context, path, options, work) : reading(context, path, work);
    });
}

async function runShell(context: Context, db: Database, path: string): Promise<void> {
  const { stdin, stdout } = context.host;
  const { start } = await import('node:repl');
  // The REPL has its own use for Ctrl-C.
  context.end();
  if (stdin.isTTY) {
    context.tell(
      `db is ${path}, ${db.readOnly ? 'read-only; --write allows changes' : 'open for writing'}. Ctrl-D ends the shell.`,
    );
  }
  const script = new PassThrough();
  const server = start({
    input: stdin.isTTY ? stdin : script,
    output: stdout,
    prompt: stdin.isTTY ? 'treering> ' : '',
    terminal: Boolean(stdin.isTTY && stdout.isTTY),
    // A context of its own would have other classes than the database's.
    useGlobal: true,
    ignoreUndefined: true,
    breakEvalOnSigint: true,
    // A preview runs what has not been entered yet.
    preview: false,
    writer: (value: unknown): string =>
      printableLines(value instanceof Error ? String(value) : inspect(value, { depth: 6 })),
  });
  Object.assign(server.context, { db, codecs });
  const exited = once(server, 'exit');
  if (!stdin.isTTY) {
    await feed(context, server, script, exited);
    script.end();
  }
  await exited;
}

/** Left to itself, the REPL would not wait for an `await` before the next line or the end. */
async function feed(
  context: Context,
  server: REPLServer,
  script: PassThrough,
  exited: Promise<unknown>,
): Promise<void> {
  const { stdin } = context.host;
  let hasExited = false;
  let onReady = (): void => {};
  server.prompt = (): void => onReady();
  void exited.then((): void => ((hasExited = true), onReady()));
  try {
    for await (const line of createInterface({ input: stdin, crlfDelay: Infinity })) {
      await new Promise<void>((resolve): void => {
        onReady = resolve;
        script.write(`${line}\n`);
      });
      if (server.context._error !== undefined) context.exitCode = EXIT.failed;
      if (hasExited || context.exitCode === EXIT.failed) return;
    }
    if (server.getPrompt() === '') return;
    context.exitCode = EXIT.failed;
    context.tell('treering: the input ends in the middle of a statement');
  } finally {
    stdin.destroy();
  }
}
