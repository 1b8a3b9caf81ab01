import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { Worker } from 'node:worker_threads';
import { bundleProgram } from './programs';
import { tempPath } from './temp';

test('a bundled program reaches workspaces and dependencies, as a process and as a worker', async () => {
  const entry = tempPath('program.ts');
  fs.writeFileSync(
    entry,
    `import { parentPort } from 'node:worker_threads';
     import { TreeringError } from '@treering/core';
     import { pack } from 'msgpackr';
     const answer: string = await (new TreeringError('IO', '').code + pack(7)[0]);
     if (parentPort) parentPort.postMessage(answer);
     else process.stdout.write(answer);`,
  );
  const program = bundleProgram(entry);
  try {
    expect(execFileSync(process.execPath, [program], { encoding: 'utf8' })).toBe('IO7');
    expect(await once(new Worker(program), 'message')).toEqual(['IO7']);
  } finally {
    fs.rmSync(program);
  }
});
