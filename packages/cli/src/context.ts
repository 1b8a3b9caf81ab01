import { EXIT, Interrupted } from './errors';
import type { Host } from './host';
import { classOf, toJson } from './json/write';
import { Output } from './terminal/output';
import { ProgressBar } from './terminal/progress-bar';
import { printable } from './terminal/text';

export interface JsonOption {
  readonly json?: boolean;
}

/** One run of the command. */
export class Context {
  readonly host: Host;
  readonly out: Output;
  readonly progress: ProgressBar;
  /** Set before the output is written, so that it holds even if the pipe closes. */
  exitCode: number = EXIT.done;
  /** Kept, so that a command that opens its file twice asks once. */
  typedPassword: string | undefined = undefined;
  readonly #interruption: AbortController = new AbortController();
  #releaseTrap: () => void;

  constructor(host: Host) {
    this.host = host;
    this.out = new Output(host.stdout, 'the output', this.signal);
    this.progress = new ProgressBar(host.stderr.isTTY ? host.stderr : undefined);
    this.#releaseTrap = this.#trap();
    host.stderr.on('error', (): void => {});
  }

  /** Aborted by Ctrl-C. */
  get signal(): AbortSignal {
    return this.#interruption.signal;
  }

  /** Prints a result: `data` with `--json`, else the lines. */
  report({ json }: JsonOption, data: unknown, lines: () => Iterable<string>): Promise<void> {
    this.progress.clear();
    return this.out.lines(json ? [toJson(withoutUndefined(data))] : lines());
  }

  /** For people, on standard error. */
  tell(message: string): void {
    this.progress.clear();
    this.host.stderr.write(`${printable(message)}\n`);
  }

  /** For what the user should know of a command that goes on. */
  note(message: string | undefined): void {
    if (message !== undefined) this.tell(`treering: note: ${message}`);
  }

  answerNo(message: string): void {
    this.exitCode = EXIT.no;
    this.tell(`treering: ${message}`);
  }

  /** For long work that never yields: Ctrl-C ends the process at once, which harms no file. */
  blocking<T>(work: () => T): T {
    this.#releaseTrap();
    try {
      return work();
    } finally {
      this.#releaseTrap = this.#trap();
    }
  }

  end(): void {
    this.progress.clear();
    this.#releaseTrap();
  }

  #trap(): () => void {
    return this.host.trapInterrupt((): void => this.#interruption.abort(new Interrupted()));
  }
}

/** In a report, an absent field is left out. Its keys hold no `undefined`, and so stay as they are. */
function withoutUndefined(data: unknown): unknown {
  if (Array.isArray(data)) return data.map(withoutUndefined);
  if (classOf(data) !== 'Object') return data;
  const fields = Object.entries(data as object).filter(([, field]) => field !== undefined);
  return Object.fromEntries(fields.map(([name, field]) => [name, withoutUndefined(field)]));
}
