import {
  type CollectionInfo,
  type CollectionSpec,
  type Database,
  type DeclarationsJson,
  declarationsOf,
  fileFactsOf,
  type ReaderInfo,
  type Snapshot,
  specOf,
  type Stats,
} from '@treering/db';
import { isHashed, requireCollection } from '../collections/open';
import type { Context, JsonOption } from '../context';
import { type AtOption, readingAt } from '../databases';
import {
  columns,
  counted,
  entryCount,
  formatBytes,
  formatCount,
  formatTime,
} from '../terminal/text';
import { settingsOf } from '../transfer/format';
import { atOption, define, jsonOption } from './options';
import { type Command, Option } from 'commander';

interface InfoOptions extends AtOption, JsonOption {
  readonly stats?: boolean;
}

type Listing = Omit<CollectionInfo, 'keyCodec' | 'valueCodec'> & CollectionSpec & DeclarationsJson;

export function addInfo(program: Command, context: Context): void {
  define(program, 'info', {
    summary: 'describe the file',
    examples: ['app.db', 'app.db --stats'],
  })
    .addOption(
      new Option('-s, --stats', 'read every node, and show how the pages are used').conflicts('at'),
    )
    .addOption(atOption())
    .addOption(jsonOption())
    .action((path: string, options: InfoOptions) =>
      readingAt(context, path, options, (snapshot: Snapshot, db: Database): Promise<void> => {
        const info = gatherInfo(snapshot, db);
        const stats = options.stats ? context.blocking((): Stats => db.stats()) : undefined;
        const data = { ...info, time: info.time?.toISOString(), stats };
        const keepRevisions = info.keepRevisions === Infinity ? 'all' : info.keepRevisions;
        return context.report(options, { ...data, keepRevisions }, () => [
          ...infoLines(path, info),
          ...(stats ? statsLines(stats) : []),
        ]);
      }),
    );
}

export function addLs(program: Command, context: Context): void {
  define(program, 'ls', { summary: 'list the collections', examples: ['app.db', 'app.db --at v1'] })
    .addOption(atOption())
    .addOption(jsonOption('print one JSON object for each collection'))
    .action((path: string, options: AtOption & JsonOption) =>
      readingAt(context, path, options, (snapshot: Snapshot): Promise<void> => {
        const listings = snapshot.collections().map((info): Listing => ({
          ...info,
          ...(specOf(snapshot, info.name) as CollectionSpec),
          ...declarationsOf(snapshot, info.name),
        }));
        if (options.json) return context.out.lines(listings.map(listingJson));
        const headings = ['NAME', 'KIND', 'ENTRIES', 'REVISION', 'KEYS', 'VALUES', 'SETTINGS'];
        return context.out.lines(columns([headings, ...listings.map(listingCells)], [2, 3]));
      }),
    );
}

export function addDump(program: Command, context: Context): void {
  define(program, 'dump', {
    summary: "draw a collection's nodes with their revisions",
    details: 'It shows the shape of the tree. For the data, use scan or export.',
    examples: ['app.db users', 'app.db --at v1'],
  })
    .argument('[collection]', 'by default, all of them')
    .addOption(atOption())
    .addOption(jsonOption('print one JSON object for each collection'))
    .action((path: string, only: string | undefined, options: AtOption & JsonOption) =>
      readingAt(context, path, options, async (snapshot: Snapshot): Promise<void> => {
        const names = only === undefined ? snapshot.collections().map(({ name }) => name) : [only];
        for (const [index, name] of names.entries()) {
          const dump = context.blocking((): string => requireCollection(snapshot, name).dump());
          const lines = (): string[] => [...(index > 0 ? [''] : []), ...dump.trimEnd().split('\n')];
          await context.report(options, { collection: name, dump }, lines);
        }
      }),
    );
}

interface Info extends ReturnType<typeof fileFactsOf> {
  readonly revision: number;
  readonly time: Date | undefined;
  readonly collections: number;
  readonly entries: number;
  readonly revisions: number;
  readonly tags: number;
  /** Those of other handles. */
  readonly readers: ReaderInfo[];
  readonly recovery: Database['recovery'];
}

function gatherInfo(snapshot: Snapshot, db: Database): Info {
  const collections = snapshot.collections();
  const revisions = db.revisions();
  return {
    ...fileFactsOf(db),
    revision: snapshot.revision,
    time: revisions.find(({ revision }): boolean => revision === snapshot.revision)?.time,
    collections: collections.length,
    entries: collections.reduce((sum: number, { size }: CollectionInfo): number => sum + size, 0),
    revisions: revisions.length,
    tags: revisions.flatMap(({ tags }) => tags).length,
    readers: db.readers().filter(({ owner }: ReaderInfo): boolean => typeof owner === 'object'),
    recovery: db.recovery,
  };
}

function infoLines(path: string, info: Info): string[] {
  const { keepRevisions, recovery } = info;
  const kept = keepRevisions === Infinity ? 'all' : formatCount(keepRevisions);
  const rows = [
    ['File', path],
    ['Size', `${formatBytes(info.fileBytes)}, in pages of ${formatBytes(info.pageBytes)}`],
    ['Format', `version ${info.formatVersion}, ${info.encrypted ? '' : 'not '}encrypted`],
    ['Revision', `${info.revision}${info.time ? `, committed ${formatTime(info.time)}` : ''}`],
    ['Contents', `${entryCount(info.entries)} in ${counted(info.collections, 'collection')}`],
    [
      'History',
      `${counted(info.revisions, 'revision')}, ${counted(info.tags, 'tag')} (keepRevisions: ${kept})`,
    ],
    ...info.readers.map((reader: ReaderInfo): string[] => ['Reader', describeReader(reader)]),
  ];
  if (recovery !== undefined) {
    const lost =
      recovery.lostRevision === undefined ? '' : `; revision ${recovery.lostRevision} is not whole`;
    rows.push([
      'Recovery',
      `${recovery.damagedHeader ? 'one header is unreadable' : 'not closed cleanly'}${lost}`,
    ]);
  }
  return columns(rows);
}

function describeReader({ owner, revision, heldBytes }: ReaderInfo): string {
  const who = typeof owner === 'object' ? `process ${owner.processId}` : owner;
  return `${who}${revision === undefined ? '' : ` at revision ${revision}`}, holding ${formatBytes(heldBytes)}`;
}

function statsLines({ pages, collections }: Stats): string[] {
  const counts = Object.entries(pages).map(([state, count]) => `${formatCount(count)} ${state}`);
  const rows = collections.map(({ name, entries, depth, fill, bytes }): string[] => [
    name,
    formatCount(entries),
    `${depth}`,
    `${Math.round(fill * 100)}%`,
    formatBytes(bytes),
  ]);
  const table = columns([['NAME', 'ENTRIES', 'DEPTH', 'FILL', 'SIZE'], ...rows], [1, 2, 3, 4]);
  return [`Pages     ${counts.join(', ')}`, '', ...table];
}

function listingJson({ name, size, revision, ttlMs, indexes, ...spec }: Listing): string {
  return JSON.stringify({ name, size, revision, ...settingsOf(spec), ttlMs, indexes });
}

function describeIndex({
  name,
  on,
  unique,
  multi,
  version,
}: NonNullable<DeclarationsJson['indexes']>[number]): string {
  const source =
    on === undefined ? `by a function of version ${version}` : `on ${[on].flat().join(' + ')}`;
  return `${unique ? 'unique ' : ''}${multi ? 'multi ' : ''}index ${name} ${source}`;
}

function listingCells(listing: Listing): string[] {
  const {
    name,
    kind,
    size,
    revision,
    keyCodec,
    valueCodec,
    capacity,
    ttlMs,
    indexes = [],
  } = listing;
  const settings = [
    listing.compress && 'compressed',
    listing.customKeyOrder && 'custom key order',
    listing.customValueOrder && 'custom value order',
    capacity > 0 &&
      (isHashed(kind) ? `buckets of ${capacity}` : `at most ${formatCount(capacity)}`),
    ttlMs !== undefined && (ttlMs === null ? 'expiry' : `expiry after ${formatCount(ttlMs)} ms`),
    ...indexes.map(describeIndex),
  ];
  const codecs = [keyCodec || '-', valueCodec || '-'];
  return [
    name,
    kind,
    formatCount(size),
    `${revision}`,
    ...codecs,
    settings.filter(Boolean).join(', '),
  ];
}
