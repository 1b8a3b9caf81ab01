// The commands that give up revisions, or go back to one.

import { type Database, fileFactsOf, type RevisionInfo, type Snapshot } from '@treering/db';
import type { Command } from 'commander';
import { OrderUnknown } from '../collections/collection';
import { collectionNames, differences } from '../collections/differences';
import type { Context, JsonOption } from '../context';
import { reading, type WriteOptions, writing } from '../databases';
import { columns, counted, formatCount } from '../terminal/text';
import { define, jsonOption, parseCount, parseRevision, waitOption } from './options';

type Options = WriteOptions & JsonOption;

/** What a restore does to one collection. The counts are absent under a custom order. */
interface Effect {
  readonly name: string;
  removed?: number;
  changed?: number;
  added?: number;
  dropped?: boolean;
  created?: boolean;
}

export function addRestore(program: Command, context: Context): void {
  define(program, 'restore', {
    summary: 'go back to the data of a kept or tagged revision',
    details:
      'It commits that data as a new revision, and lists what this removed and changed. To be ' +
      'able to come back, tag the latest revision first.',
    examples: ['app.db before-upgrade', 'app.db 41'],
  })
    .argument('<revision>', 'a revision number or a tag', parseRevision)
    .addOption(waitOption())
    .addOption(jsonOption())
    .action((path: string, wanted: number | string, options: Options) =>
      writing(context, path, options, (db: Database): Promise<void> => {
        const [before, target] = [db.snapshot(), db.snapshot(wanted)];
        const restored = target.revision;
        // Counted first, so that a damaged page or Ctrl-C stops it before anything has changed.
        const collections = context.blocking((): Effect[] => effects(before, target));
        context.blocking((): void => db.restore(restored));
        const { revision } = db;
        if (revision > before.revision + 1) {
          context.note(
            `another writer has committed since revision ${before.revision}, from which the changes are counted`,
          );
        }
        return context.report(options, { restored, revision, collections }, () =>
          revision === before.revision
            ? [`The data is that of revision ${restored} already.`]
            : [
                `Restored revision ${restored} as revision ${revision}.`,
                ...effectLines(collections),
              ],
        );
      }),
    );
}

export function addKeep(program: Command, context: Context): void {
  define(program, 'keep', {
    summary: 'show or set how many earlier revisions stay readable',
    details: 'A lower count gives up the oldest at once, apart from those that are tagged.',
    examples: ['app.db 100', 'app.db all', 'app.db'],
  })
    .argument('[count]', 'a number, or all', (text) =>
      text === 'all' ? Infinity : parseCount(text),
    )
    .addOption(waitOption())
    .addOption(jsonOption())
    .action(async (path: string, count: number | undefined, options: Options): Promise<void> => {
      const look = (db: Database): [number, number[]] => [
        fileFactsOf(db).keepRevisions,
        db.revisions().map(({ revision }: RevisionInfo): number => revision),
      ];
      const [stored, before] = await reading(context, path, look);
      const [keepRevisions, after] =
        count === undefined
          ? [stored, before]
          : await writing(context, path, options, look, { keepRevisions: count });
      const left = new Set(after);
      const removed = before.filter((revision: number): boolean => !left.has(revision));
      const keepsAll = keepRevisions === Infinity;
      const result = { keepRevisions: keepsAll ? 'all' : keepRevisions, removed: removed.length };
      await context.report(options, result, () => [
        `${path} keeps ${keepsAll ? 'all earlier revisions' : counted(keepRevisions, 'earlier revision')}.`,
        ...(removed.length > 0
          ? [`Removed ${counted(removed.length, 'revision')}, up to revision ${removed.at(-1)}.`]
          : []),
      ]);
    });
}

function effects(from: Snapshot, to: Snapshot): Effect[] {
  return collectionNames(from, to).flatMap((name: string): Effect[] => {
    const effect = { name, removed: 0, changed: 0, added: 0, dropped: false, created: false };
    let differs = false;
    try {
      for (const [, difference] of differences(name, from, to)) {
        differs = true;
        if (typeof difference === 'string') effect[difference] = true;
        else if (difference.after === undefined) effect.removed++;
        else effect[difference.before === undefined ? 'added' : 'changed']++;
      }
    } catch (error) {
      if (error instanceof OrderUnknown) return [{ name }];
      throw error;
    }
    return differs ? [effect] : [];
  });
}

function effectLines(collections: readonly Effect[]): string[] {
  const rows = collections.map(({ name, removed, changed, added, dropped, created }: Effect) => [
    name,
    ...[removed, changed, added].map((count) => (count === undefined ? '?' : formatCount(count))),
    dropped && created ? 'replaced' : dropped ? 'dropped' : created ? 'created' : '',
  ]);
  return rows.length === 0
    ? []
    : ['', ...columns([['NAME', 'REMOVED', 'CHANGED', 'ADDED'], ...rows], [1, 2, 3])];
}
