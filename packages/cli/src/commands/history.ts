import type { Database, RevisionInfo } from '@treering/db';
import { type Command, Option } from 'commander';
import { misreadKey } from '../collections/misreading';
import { findCollection, noSuchCollection } from '../collections/open';
import type { Context, JsonOption } from '../context';
import { type AtOption, reading, type WriteOptions, writing } from '../databases';
import { hasCode, invalid } from '../errors';
import { columns, formatTime, quoted } from '../terminal/text';
import {
  atOption,
  define,
  jsonOption,
  jsonWriter,
  plainOption,
  type PlainOption,
  typeOption,
  type TypeOptions,
  waitOption,
} from './options';

interface TagOptions extends AtOption, WriteOptions, JsonOption {
  readonly delete?: boolean;
  readonly force?: boolean;
}

type HistoryOptions = AtOption & TypeOptions & JsonOption & PlainOption;

export function addHistory(program: Command, context: Context): void {
  define(program, 'history', {
    summary: 'list the revisions that can be read, or the changes to one key',
    details: 'They are the latest, the tagged ones, and as many as keepRevisions keeps.',
    examples: ['app.db', 'app.db users ada'],
  })
    .argument('[collection]')
    .argument('[key]')
    .addOption(atOption('stop at this revision'))
    .addOption(typeOption('key'))
    .addOption(plainOption())
    .addOption(jsonOption('print one JSON object for each revision'))
    .action(
      (path: string, name: string | undefined, key: string | undefined, options: HistoryOptions) =>
        reading(context, path, (db: Database): Promise<void> => {
          const last = options.at === undefined ? Infinity : db.snapshot(options.at).revision;
          const revisions = db.revisions().filter(({ revision }): boolean => revision <= last);
          if (name === undefined) return context.out.lines(revisionLines(revisions, options));
          if (key === undefined) throw invalid('give a key after the collection, or neither');
          const latest = findCollection(db.snapshot(options.at), name);
          context.note(latest && misreadKey(latest, key, options.keyType));
          return context.out.lines(keyLines(db, revisions, [name, key], options));
        }),
    );
}

export function addTag(program: Command, context: Context): void {
  define(program, 'tag', {
    summary: 'keep a revision under a name, remove a tag, or list the tags',
    examples: ['app.db before-upgrade', 'app.db before-upgrade --delete', 'app.db'],
  })
    .argument('[name]')
    .addOption(atOption('tag a kept revision'))
    .addOption(new Option('-d, --delete', 'remove the tag').conflicts('at'))
    .option('-f, --force', 'move a tag that exists')
    .addOption(waitOption())
    .addOption(jsonOption())
    .action((path: string, name: string | undefined, options: TagOptions): Promise<void> => {
      if (name !== undefined) {
        return writing(context, path, options, (db) => changeTag(context, db, name, options));
      }
      if (options.delete || options.at !== undefined) throw invalid("give the tag's name");
      return reading(context, path, (db) => context.out.lines(tagLines(db, options)));
    });
}

async function changeTag(
  context: Context,
  db: Database,
  tag: string,
  options: TagOptions,
): Promise<void> {
  if (options.delete) {
    if (!context.blocking((): boolean => db.untag(tag)))
      return context.answerNo(`there is no tag ${quoted(tag)}`);
    return context.report(options, { tag, removed: true }, () => [
      `Removed the tag ${quoted(tag)}.`,
    ]);
  }
  // Moving a tag may give up the only copy of its revision.
  const holder = db.revisions().find(({ tags }: RevisionInfo): boolean => tags.includes(tag));
  if (holder !== undefined && !options.force) {
    throw invalid(
      `the tag ${quoted(tag)} names revision ${holder.revision}; add --force to move it`,
    );
  }
  const revision = context.blocking((): number => db.tag(tag, options.at));
  return context.report(options, { tag, revision }, () => [
    `Tagged revision ${revision} as ${quoted(tag)}.`,
  ]);
}

function tagLines(db: Database, { json }: JsonOption): string[] {
  const tags = db
    .revisions()
    .flatMap(({ revision, time, tags }) => tags.map((tag: string) => ({ tag, revision, time })));
  if (json) return tags.map((tag): string => JSON.stringify(tag));
  const rows = tags.map(({ tag, revision, time }) => [tag, `${revision}`, formatTime(time)]);
  return rows.length === 0 ? [] : columns([['TAG', 'REVISION', 'COMMITTED'], ...rows], [1]);
}

function revisionLines(revisions: readonly RevisionInfo[], { json }: JsonOption): string[] {
  if (json) return revisions.map((info: RevisionInfo): string => JSON.stringify(info));
  const rows = revisions.map(({ revision, time, tags }) => [
    `${revision}`,
    formatTime(time),
    tags.join(', '),
  ]);
  return columns([['REVISION', 'COMMITTED', 'TAGS'], ...rows], [0]);
}

/** One line for each revision in which the key has another value than in the one before. */
function* keyLines(
  db: Database,
  revisions: readonly RevisionInfo[],
  [name, keyText]: [string, string],
  { json, keyType, plain }: HistoryOptions,
): Generator<string | string[]> {
  const write = jsonWriter({ plain });
  let previous: string | undefined;
  let hasExisted = false;
  for (const { revision, time } of revisions) {
    let value: string | undefined;
    try {
      const snapshot = db.snapshot(revision);
      const collection = findCollection(snapshot, name);
      const values = [...(collection?.valuesOf(collection.readKey(keyText, keyType)) ?? [])];
      if (values.length > 0) value = write(collection?.spec.kind === 'table' ? values : values[0]);
      hasExisted ||= collection !== undefined;
      snapshot.close();
    } catch (error) {
      // A live writer has dropped this revision since it was listed.
      if (hasCode(error, 'NOT_FOUND')) continue;
      throw error;
    }
    if (value === previous) continue;
    previous = value;
    const head = JSON.stringify({ revision, time });
    if (json) yield value === undefined ? head : `${head.slice(0, -1)},"value":${value}}`;
    else yield [`${revision}`, formatTime(time), value ?? 'deleted'];
  }
  if (!hasExisted) throw noSuchCollection(db, name);
}
