// Starts programs as people deploy them: with the lock addon, without it, and as in a container.
import { type ChildProcess, spawnSync } from 'node:child_process';
import fs from 'node:fs';

/** `contained` has no addon either, and has process and network namespaces of its own. */
export type Surroundings = 'addon' | 'bare' | 'contained';

const UNSHARE: readonly string[] = [
  'unshare',
  '--map-root-user',
  '--pid',
  '--net',
  '--mount-proc',
  '--kill-child',
];

/** The command that stands for `node`. */
export function nodeIn(surroundings: Surroundings): string[] {
  const node = [process.execPath, ...(surroundings === 'addon' ? [] : ['--no-addons'])];
  return surroundings === 'contained' ? [...UNSHARE, ...node] : node;
}

let available: Surroundings[] | undefined;

/** Says once if the system allows no namespaces. */
export function availableSurroundings(): readonly Surroundings[] {
  if (available !== undefined) return available;
  const [command, ...args] = UNSHARE;
  const mayContain =
    fs.existsSync(childrenFile(process.pid)) && spawnSync(command, [...args, 'true']).status === 0;
  if (!mayContain) console.warn('Namespaces are not allowed here, so tests in them are skipped.');
  return (available = mayContain ? ['addon', 'bare', 'contained'] : ['addon', 'bare']);
}

/** Signals the program itself and not `unshare`, whose exit then shows that the program has ended. */
export function signal(child: ChildProcess, name: NodeJS.Signals): void {
  if (child.exitCode !== null || child.signalCode !== null) return;
  const isContained = child.spawnfile === UNSHARE[0];
  const inner = isContained ? parseInt(fs.readFileSync(childrenFile(child.pid), 'latin1')) : NaN;
  if (inner > 0) process.kill(inner, name);
  else child.kill(name);
}

function childrenFile(processId: number | undefined): string {
  return `/proc/${processId}/task/${processId}/children`;
}
