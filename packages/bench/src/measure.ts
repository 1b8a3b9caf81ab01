import fs from 'node:fs';
import path from 'node:path';

export const MB = 1e6;

export function check(holds: boolean, what: string): void {
  if (!holds) throw new Error(`wrong result: ${what}`);
}

export async function timeMs(work: () => unknown): Promise<number> {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

export async function perSecond(operations: number, work: () => unknown): Promise<number> {
  return (operations * 1000) / (await timeMs(work));
}

export function subfolder(parent: string, name: string): string {
  const folder = path.join(parent, name);
  fs.mkdirSync(folder);
  return folder;
}

export function megabytesIn(folder: string): number {
  const bytes = fs
    .readdirSync(folder, { recursive: true, encoding: 'utf8' })
    .map((name) => fs.statSync(path.join(folder, name)))
    .reduce((sum, stat) => sum + (stat.isFile() ? stat.size : 0), 0);
  return bytes / MB;
}

export function peakResidentMegabytes(): number {
  return (process.resourceUsage().maxRSS * 1024) / MB;
}
