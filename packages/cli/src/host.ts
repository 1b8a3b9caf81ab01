import type { Readable, Writable } from 'node:stream';

export interface InputStream extends Readable {
  readonly isTTY?: boolean;
}

export interface OutputStream extends Writable {
  readonly isTTY?: boolean;
  readonly columns?: number;
}

export interface Terminal {
  readonly input: InputStream;
  readonly output: OutputStream;
  close(): void;
}

/** All that the command takes from its process, so that a test can stand in for it. */
export interface Host {
  readonly stdin: InputStream;
  readonly stdout: OutputStream;
  readonly stderr: OutputStream;
  readonly env: Readonly<Record<string, string | undefined>>;
  readonly version: string;
  /** The user's terminal, whatever the standard streams are. Absent if the process has none. */
  openTerminal(): Terminal | undefined;
  /** Calls `listener` in place of ending the process at Ctrl-C, until the result is called. */
  trapInterrupt(listener: () => void): () => void;
}
