import { parseArgs } from 'node:util';
import { ENGINE_NAMES } from './engines';

export interface Settings {
  readonly suites: string[];
  readonly engines: string[];
  readonly entries?: number;
  readonly runs?: number;
  /** Whether to write the docs' figures even though the settings are not the defaults. */
  readonly publish: boolean;
  readonly help: boolean;
}

export function usage(suites: string[]): string {
  return `Usage: npm run bench -- [options]

  --suite a,b    ${suites.join(', ')} or all (default: yardstick)
  --engines a,b  ${ENGINE_NAMES.join(', ')} or all (default: all)
  --entries n    a multiple of 10000 (default: the suite's own)
  --runs n       runs of each job (default: 3; growth runs once)
  --publish      write the docs' figures, as a run with the default settings does

Databases go in the system's temporary folder. Set TMPDIR (TEMP on Windows) to choose the disk.`;
}

function choices(flag: string, text: string, known: string[]): string[] {
  if (text === 'all') return known;
  return text.split(',').map((given) => {
    // Any part that tells one name from the rest will do: lmdb, sqlite, level.
    const matches = known.includes(given) ? [given] : known.filter((name) => name.includes(given));
    if (matches.length === 1) return matches[0];
    throw new Error(`--${flag} takes ${known.join(', ')} or all, not "${given}".`);
  });
}

function multipleOf(step: number, flag: string, text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  const value = Number(text);
  if (value > 0 && value % step === 0) return value;
  const kind = step === 1 ? 'integer' : `multiple of ${step}`;
  throw new Error(`--${flag} takes a positive ${kind}, not "${text}".`);
}

export function parseSettings(args: string[], suites: string[]): Settings {
  const { values } = parseArgs({
    args,
    options: {
      suite: { type: 'string', default: 'yardstick' },
      engines: { type: 'string', default: 'all' },
      entries: { type: 'string' },
      runs: { type: 'string' },
      publish: { type: 'boolean', default: false },
      help: { type: 'boolean', default: false },
    },
  });
  return {
    suites: choices('suite', values.suite, suites),
    engines: choices('engines', values.engines, ENGINE_NAMES),
    entries: multipleOf(10_000, 'entries', values.entries),
    runs: multipleOf(1, 'runs', values.runs),
    publish: values.publish,
    help: values.help,
  };
}
