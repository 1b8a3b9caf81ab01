/** Whatever could move a terminal's cursor, break the line, hide text or reorder it. */
const UNPRINTABLE = /[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}]/gu;
const NOT_PLAIN_ASCII = /[^ -~]/;
const WIDE = /[\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Hangul}\p{Emoji_Presentation}]/gu;
const BYTE_UNITS = ['KiB', 'MiB', 'GiB', 'TiB'];

/** The escapes are those of JSON, so JSON text on one line keeps its meaning. */
export function printable(text: string): string {
  if (!NOT_PLAIN_ASCII.test(text)) return text;
  return text.replace(UNPRINTABLE, (character: string): string =>
    character
      .split('')
      .map((unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`)
      .join(''),
  );
}

export function printableLines(text: string): string {
  return text.split('\n').map(printable).join('\n');
}

/** A name or a piece of input, as a message shows it. */
export function quoted(text: string): string {
  return printable(JSON.stringify(shortened(text, 80)));
}

export function quotedList(texts: readonly string[]): string {
  return shortened(texts.map(quoted).join(', '), 200) || 'none';
}

export function shortened(text: string, maxLength: number): string {
  return text.length <= maxLength ? text : `${text.slice(0, maxLength - 1)}…`;
}

export function formatCount(count: number): string {
  return String(count).replace(/\B(?=(\d{3})+$)/g, ',');
}

export function counted(count: number, one: string, many: string = `${one}s`): string {
  return `${formatCount(count)} ${count === 1 ? one : many}`;
}

export function entryCount(count: number): string {
  return counted(count, 'entry', 'entries');
}

export function formatBytes(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(bytes) / 10), BYTE_UNITS.length);
  if (power < 1) return `${bytes} B`;
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${BYTE_UNITS[power - 1]}`;
}

export function formatTime(time: Date): string {
  return `${time.toISOString().slice(0, 19).replace('T', ' ')} UTC`;
}

/** Lines of aligned columns. `rightAligned` lists columns by their index. */
export function columns(rows: readonly string[][], rightAligned: readonly number[] = []): string[] {
  const cells = rows.map((row: string[]): string[] => row.map(printable));
  const widths: number[] = [];
  for (const row of cells) {
    row.forEach((cell, index) => (widths[index] = Math.max(widths[index] ?? 0, widthOf(cell))));
  }
  const pad = (cell: string, index: number): string => {
    const padding = ' '.repeat(widths[index] - widthOf(cell));
    return rightAligned.includes(index) ? padding + cell : cell + padding;
  };
  return cells.map((row: string[]): string => row.map(pad).join('  ').trimEnd());
}

function widthOf(text: string): number {
  return [...text.replace(/\p{Mn}/gu, '').replace(WIDE, '  ')].length;
}
