import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('..', import.meta.url));

/** Runs the npm that started this script. Going through Node needs no shell on Windows. */
export function npm(args, options) {
  const cli = process.env.npm_execpath;
  if (!cli) throw new Error('Start this script with `npm run`.');
  return execFileSync(process.execPath, [cli, ...args], { stdio: 'inherit', ...options });
}
