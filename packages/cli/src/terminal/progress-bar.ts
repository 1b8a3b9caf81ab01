import type { Progress } from '@treering/db';
import type { OutputStream } from '../host';
import { formatCount, printable } from './text';

const REDRAW_MS = 100;
const BAR_CELLS = 28;
const ERASE_LINE = '\r\x1b[K';

/** One line that redraws itself on a terminal. Quick work ends before it first appears. */
export class ProgressBar {
  readonly #terminal: OutputStream | undefined;
  #nextDrawMs: number = performance.now() + REDRAW_MS;
  #isShown: boolean = false;

  constructor(terminal: OutputStream | undefined) {
    this.#terminal = terminal;
  }

  readonly update = (progress: Progress): void => {
    if (this.#terminal === undefined || performance.now() < this.#nextDrawMs) return;
    this.#nextDrawMs = performance.now() + REDRAW_MS;
    this.#isShown = true;
    // A line that wrapped could not be erased.
    const width = (this.#terminal.columns || 80) - 1;
    this.#terminal.write(ERASE_LINE + progressLine(progress).slice(0, width));
  };

  clear(): void {
    if (this.#isShown) this.#terminal?.write(ERASE_LINE);
    this.#isShown = false;
  }
}

function progressLine({ phase, done, total }: Progress): string {
  if (!total) return `${printable(phase)}  ${formatCount(done)}`;
  const share = Math.min(done / total, 1);
  const bar = '█'.repeat(Math.round(share * BAR_CELLS)).padEnd(BAR_CELLS, '░');
  return `${printable(phase)}  ${bar} ${String(Math.floor(share * 100)).padStart(3)}%`;
}
