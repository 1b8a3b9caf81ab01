import { formatNumber, type Results } from './results';

// Mid tones on no background, so that one file reads on light and dark pages.
const TEXT = '#757f8c';
const COLOURS = ['#2a9d5c', '#4c86d6', '#c9862b', '#a070c8'];

const COLUMNS = 2;
const PANEL_WIDTH = 380;
const NAME_WIDTH = 104;
const LONGEST_BAR = 205;
const ROW_HEIGHT = 18;
const TITLE_HEIGHT = 34;

function text(x: number, y: number, content: string, attributes: string = ''): string {
  const escaped = content.replaceAll('&', '&amp;').replaceAll('<', '&lt;');
  return `<text x="${x}" y="${y}"${attributes}>${escaped}</text>`;
}

function panel(results: Results, figure: string): string {
  const medians = results.jobs.map((job) => results.median(job, figure));
  const largest = Math.max(...medians.map((median) => median ?? 0));
  const rows = results.jobs.flatMap((job, row) => {
    const top = 22 + row * ROW_HEIGHT;
    const median = medians[row];
    const width = median ? Math.max(1, Math.round((median / largest) * LONGEST_BAR)) : 0;
    const fill = COLOURS[row % COLOURS.length];
    return [
      text(NAME_WIDTH - 8, top + 11, job, ' text-anchor="end"'),
      `<rect x="${NAME_WIDTH}" y="${top}" width="${width}" height="13" rx="2" fill="${fill}"/>`,
      text(NAME_WIDTH + width + 6, top + 11, formatNumber(median)),
    ];
  });
  return [text(NAME_WIDTH, 14, figure, ' font-size="14" font-weight="700"'), ...rows].join('');
}

/** A panel of bars for each figure, scaled to the largest in that panel. */
export function renderChart(title: string, results: Results, figures: string[]): string {
  const panelHeight = 36 + results.jobs.length * ROW_HEIGHT;
  const width = COLUMNS * PANEL_WIDTH;
  const height = TITLE_HEIGHT + Math.ceil(figures.length / COLUMNS) * panelHeight;
  const panels = figures.map((figure, index) => {
    const x = (index % COLUMNS) * PANEL_WIDTH;
    const y = TITLE_HEIGHT + Math.floor(index / COLUMNS) * panelHeight;
    return `<g transform="translate(${x} ${y})">${panel(results, figure)}</g>`;
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}"`,
    ` font-family="system-ui, sans-serif" font-size="12.5" font-weight="500" fill="${TEXT}">`,
    text(width / 2, 18, title, ' font-size="14" text-anchor="middle"'),
    ...panels,
    '</svg>\n',
  ].join('\n');
}
