import type { Figures } from './suite';

export const ABSENT = '-';

/** Three significant digits, with k and M for thousands and millions. */
export function formatNumber(value: number | undefined): string {
  if (value === undefined) return ABSENT;
  const rounded = Number(value.toPrecision(3));
  const [unit, suffix] = rounded >= 1e6 ? [1e6, 'M'] : rounded >= 1e4 ? [1e3, 'k'] : [1, ''];
  return (rounded / unit).toLocaleString('en-US', { maximumSignificantDigits: 3 }) + suffix;
}

/** Every run of one suite. A figure that was not measured is `undefined`, and prints as a dash. */
export class Results {
  readonly entries: number;
  /** The runs of each job, by the job's name. */
  readonly runs: Record<string, Figures[]>;

  constructor(entries: number, runs: Record<string, Figures[]> = {}) {
    this.entries = entries;
    this.runs = runs;
  }

  get jobs(): string[] {
    return Object.keys(this.runs);
  }

  add(job: string, figures: Figures): void {
    (this.runs[job] ??= []).push(figures);
  }

  median(job: string, figure: string): number | undefined {
    const samples = this.#sorted(job, figure);
    if (samples.length === 0) return undefined;
    return (samples[(samples.length - 1) >> 1] + samples[samples.length >> 1]) / 2;
  }

  ratio(job: string, baseline: string, figure: string): number | undefined {
    const measured = this.median(job, figure);
    const base = this.median(baseline, figure);
    return measured === undefined || !base ? undefined : measured / base;
  }

  /** The median and, after several runs, half the range as a share of it. */
  cell(job: string, figure: string): string {
    const samples = this.#sorted(job, figure);
    const median = this.median(job, figure);
    if (samples.length < 2 || !median) return formatNumber(median);
    const spread = (samples[samples.length - 1] - samples[0]) / 2 / Math.abs(median);
    return `${formatNumber(median)} ±${Math.round(spread * 100)}%`;
  }

  #sorted(job: string, figure: string): number[] {
    return (this.runs[job] ?? []).flatMap((run) => run[figure] ?? []).sort((a, b) => a - b);
  }
}

/** A target beside whether it is met, or alone when there is nothing to judge it by. */
export function verdict(target: string, met: boolean | undefined): string {
  return met === undefined ? target : `${target}: ${met ? 'met' : 'missed'}`;
}

export function atLeast(value: number | undefined, least: number): string {
  return verdict(`≥ ${formatNumber(least)}`, value === undefined ? undefined : value >= least);
}

export function atMost(value: number | undefined, most: number, unit: string): string {
  return verdict(
    `≤ ${formatNumber(most)} ${unit}`,
    value === undefined ? undefined : value <= most,
  );
}
