import { openSync } from 'node:fs';
import { createRequire } from 'node:module';
import { ReadStream, WriteStream } from 'node:tty';
import { EXIT } from './errors';
import type { Terminal } from './host';
import { run } from './run';

const STOP_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

const manifest = createRequire(import.meta.url)('treering/package.json') as { version: string };
let received: NodeJS.Signals | undefined;

function trapInterrupt(listener: () => void): () => void {
  const onSignal = (signal: NodeJS.Signals): void => {
    received = signal;
    // A second Ctrl-C ends the process at once.
    release();
    listener();
  };
  const release = (): void => STOP_SIGNALS.forEach((name) => process.off(name, onSignal));
  for (const name of STOP_SIGNALS) process.on(name, onSignal);
  return release;
}

function openTerminal(): Terminal | undefined {
  const [from, to] =
    process.platform === 'win32' ? ['\\\\.\\CONIN$', '\\\\.\\CONOUT$'] : ['/dev/tty', '/dev/tty'];
  try {
    const [input, output] = [
      new ReadStream(openSync(from, 'r+')),
      new WriteStream(openSync(to, 'r+')),
    ];
    return { input, output, close: (): void => void [input.destroy(), output.destroy()] };
  } catch {
    return undefined;
  }
}

process.exitCode = await run(process.argv.slice(2), {
  // Merely touching standard input changes the mode of a pipe that others may share.
  get stdin(): NodeJS.ReadStream {
    return process.stdin;
  },
  stdout: process.stdout,
  stderr: process.stderr,
  env: process.env,
  version: manifest.version,
  openTerminal,
  trapInterrupt,
});

if (process.exitCode === EXIT.interrupted) {
  // A shell stops its own script only if the command died of the signal.
  if (process.platform === 'win32') process.exit();
  process.kill(process.pid, received ?? 'SIGINT');
}
