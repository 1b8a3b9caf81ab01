import {
  type FoundCollection,
  type Loss,
  salvage,
  type SalvagedCollection,
  type SalvageReport,
} from '@treering/db';
import type { Command } from 'commander';
import { isHashed } from '../collections/open';
import type { Context, JsonOption } from '../context';
import { creating, noteUncompressed, statsOf } from '../databases';
import { EXIT } from '../errors';
import { toJson } from '../json/write';
import { withSecret } from '../terminal/secrets';
import { columns, counted, entryCount, formatCount, quoted } from '../terminal/text';
import { define, jsonOption } from './options';

const MOST_PAGES_LISTED = 5;

interface SalvageOptions extends JsonOption {
  readonly older: boolean;
}

export function addSalvage(program: Command, context: Context): void {
  define(program, 'salvage', {
    summary: 'copy what is still readable from a damaged file',
    details:
      'It writes the latest revision to a new file, lists the keys that are lost, and never ' +
      'changes the damaged file. Where an earlier revision still has those keys, it fills in ' +
      'from there and says so. What it finds but cannot place goes into collections named ' +
      'lost+found. The exit code is 1 unless the copy is known to be complete.',
    examples: ['damaged.db rescued.db', 'damaged.db rescued.db --no-older --json > lost.json'],
  })
    .argument('<copy>', 'the new file')
    .option('--no-older', 'never fill in from earlier revisions')
    .addOption(jsonOption())
    .action(async (path: string, copy: string, options: SalvageOptions): Promise<void> => {
      const task = { signal: context.signal, onProgress: context.progress.update };
      noteUncompressed(context, copy);
      const source = statsOf(path);
      const report = await withSecret(context, path, (secret) =>
        salvage(path, (settings, fill) => creating(context, copy, settings, fill, source), {
          ...secret,
          ...task,
          useOlder: options.older,
        }),
      );
      if (!report.complete) context.exitCode = EXIT.no;
      await context.report(options, report, () => describe(report, copy));
    });
}

function* describe(report: SalvageReport, copy: string): Generator<string> {
  const { collections, lostCollections, lostAndFound, warnings } = report;
  const rows = collections.map(({ name, entries, losses, olderRevision }): string[] => {
    const older = olderRevision === undefined ? sum(losses.flatMap((loss) => loss.older)) : entries;
    return [name, ...[entries - older, sum(losses), older].map(formatCount)];
  });
  if (rows.length > 0)
    yield* [...columns([['NAME', 'RECOVERED', 'LOST', 'OLDER'], ...rows], [1, 2, 3]), ''];

  const details = [
    ...lostCollections.flatMap((loss: Loss) =>
      describeLoss(loss, 'collection', whereIn(loss, 'name')),
    ),
    ...collections.flatMap(describeCollection),
    ...lostAndFound.map(describeFound),
    ...warnings,
  ];
  if (details.length > 0) yield* [...details, ''];
  yield `Wrote ${entryCount(sum(collections) + sum(lostAndFound))} to ${copy}.`;
  yield report.complete
    ? `It holds all of revision ${report.revision}. Tags and earlier revisions are not copied.`
    : 'Keep the damaged file until you have looked at the copy.';
}

function describeCollection(collection: SalvagedCollection): string[] {
  const { name, kind, olderRevision, relinked, losses } = collection;
  const noun = kind === 'deque' ? 'index' : kind === 'table' ? 'pair' : 'key';
  const lines = losses.flatMap((loss: Loss): string[] => {
    const isUnknown = isHashed(kind) && loss.key === undefined;
    return describeLoss(loss, 'entry', isUnknown ? 'their keys are unknown' : whereIn(loss, noun));
  });
  if (olderRevision !== undefined)
    lines.unshift(`OLDER: all of it is as in revision ${olderRevision}`);
  if (relinked > 0) {
    lines.push(
      `Put back ${entryCount(relinked)} from under a damaged branch; each passed its own checksum`,
    );
  }
  return lines.length === 0
    ? []
    : [`${quoted(name)}:`, ...lines.map((line: string) => `  ${line}`)];
}

function describeFound({ name, entries, current, from, olderHeader }: FoundCollection): string {
  const start = `${quoted(name)}: ${entryCount(entries)}`;
  if (!current) {
    const what = from === undefined ? 'as raw bytes' : `of ${quoted(from)}`;
    return `${start} ${what}. UNSURE: any of them may be outdated or deleted`;
  }
  if (from === undefined) return `${start} of an unknown collection, as raw bytes`;
  return olderHeader
    ? `${start} of what was once named ${quoted(from)}, with the codecs of an earlier header`
    : `${start} of ${quoted(from)} that could not be put back in place`;
}

function describeLoss(
  { entries, pages, older }: Loss,
  what: 'entry' | 'collection',
  where: string,
): string[] {
  const count = (number: number): string =>
    what === 'entry' ? entryCount(number) : counted(number, what);
  const more =
    pages.length > MOST_PAGES_LISTED
      ? ` and ${formatCount(pages.length - MOST_PAGES_LISTED)} more`
      : '';
  const listed = `page${pages.length > 1 ? 's' : ''} ${pages.slice(0, MOST_PAGES_LISTED).join(', ')}${more}`;
  return [
    `Lost ${count(entries)} at ${listed}: ${where}`,
    ...older.map(
      (source) => `  OLDER: filled in ${count(source.entries)} from revision ${source.revision}`,
    ),
  ];
}

function whereIn({ key, after, before }: Loss, noun: string): string {
  if (key !== undefined) return `the ${noun} ${toJson(key)}`;
  if (after === undefined && before === undefined) return 'all that there were';
  if (before === undefined) return `all after the ${noun} ${toJson(after)}`;
  if (after === undefined) return `all before the ${noun} ${toJson(before)}`;
  return `after the ${noun} ${toJson(after)} and before ${toJson(before)}`;
}

function sum(parts: readonly { entries: number }[]): number {
  return parts.reduce((total: number, { entries }): number => total + entries, 0);
}
