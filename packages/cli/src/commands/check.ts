import type { CheckResult, Database, Problem } from '@treering/db';
import type { Command } from 'commander';
import type { Context, JsonOption } from '../context';
import { reading } from '../databases';
import { EXIT, hasCode, messageOf } from '../errors';
import { counted } from '../terminal/text';
import { define, jsonOption } from './options';

interface Findings extends Omit<CheckResult, 'problems'> {
  readonly problems: readonly (Partial<Problem> & Pick<Problem, 'kind' | 'message'>)[];
}

export function addCheck(program: Command, context: Context): void {
  define(program, 'check', {
    summary: 'read the whole file and report any damage',
    details: 'It covers every kept revision and tag. The exit code is 1 if there is a problem.',
    examples: ['app.db', 'app.db || treering salvage app.db rescued.db'],
  })
    .addOption(jsonOption())
    .action(async (path: string, options: JsonOption): Promise<void> => {
      const findings = await check(context, path);
      if (!findings.ok) context.exitCode = EXIT.no;
      await context.report(options, findings, () => describe(path, findings));
    });
}

async function check(context: Context, path: string): Promise<Findings> {
  try {
    return await reading(context, path, (db: Database) => context.blocking(() => db.check()));
  } catch (error) {
    // A file too damaged to open has been checked, too.
    if (!hasCode(error, 'CORRUPT')) throw error;
    return {
      ok: false,
      problems: [{ kind: 'damage', message: messageOf(error) }],
      truncated: true,
    };
  }
}

function* describe(path: string, { ok, problems, truncated }: Findings): Generator<string> {
  if (ok) return yield `${path} is sound.`;
  for (const { kind, message } of problems) yield `${kind}: ${message}`;
  yield '';
  yield `${path} has ${truncated ? 'at least ' : ''}${counted(problems.length, 'problem')}.`;
  yield problems.every(({ kind }): boolean => kind === 'leak')
    ? 'No data is in danger. `treering backup` writes a copy without the wasted pages.'
    : 'Restore a backup, or copy what is left to a new file with `treering salvage`.';
}
