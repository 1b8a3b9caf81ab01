import type { CompactResult, Database } from '@treering/db';
import { type Command, Option } from 'commander';
import type { Context, JsonOption } from '../context';
import {
  type AtOption,
  noteUncompressed,
  reading,
  requireWritable,
  type WriteOptions,
  writing,
} from '../databases';
import { newSecret } from '../terminal/secrets';
import { counted, formatBytes, quoted } from '../terminal/text';
import { atOption, define, forceOption, jsonOption, parseCount, waitOption } from './options';

interface BackupOptions extends AtOption, JsonOption {
  readonly latest?: boolean;
  readonly pageBytes?: number;
  readonly encrypt?: boolean;
  readonly decrypt?: boolean;
  readonly force?: boolean;
}

export function addBackup(program: Command, context: Context): void {
  define(program, 'backup', {
    summary: 'copy the database while it is in use',
    details:
      'The copy appears whole or not at all. It has the tags, the kept revisions and the password ' +
      'of the original, unless an option says otherwise.',
    examples: ['app.db monday.db', 'app.db v1.db --at v1', 'app.db secret.db --encrypt'],
  })
    .argument('<copy>', 'the file to write')
    .addOption(atOption('copy only this revision'))
    .addOption(new Option('--latest', 'copy only the latest revision, packed').conflicts('at'))
    .option('--page-bytes <bytes>', "the copy's page size", parseCount)
    .option('--encrypt', 'give the copy a new password: typed, or TREERING_NEW_PASSWORD')
    .addOption(new Option('--decrypt', 'write the copy in the clear').conflicts('encrypt'))
    .addOption(forceOption())
    .addOption(jsonOption())
    .action(async (path: string, copy: string, options: BackupOptions): Promise<void> => {
      requireWritable(copy, path, options.force);
      noteUncompressed(context, copy);
      const result = await reading(context, path, async (db: Database) => {
        const secret = options.encrypt && (await newSecret(context.host, copy, 'TREERING_NEW_'));
        // The snapshot keeps the latest revision within reach, should a writer go on.
        const revision = options.latest ? db.snapshot().revision : options.at;
        const { pageBytes, decrypt } = options;
        const task = { signal: context.signal, onProgress: context.progress.update };
        return db.backup(copy, { revision, pageBytes, decrypt, ...secret, ...task });
      });
      const earlier =
        result.revisions > 1 ? ` and ${counted(result.revisions - 1, 'earlier one')}` : '';
      await context.report(options, result, () => [
        `Copied revision ${result.revision}${earlier} to ${copy} (${formatBytes(result.fileBytes)}).`,
      ]);
    });
}

export function addCompact(program: Command, context: Context): void {
  define(program, 'compact', {
    summary: 'shrink the file in place',
    details: 'Readers go on meanwhile, and stopping it loses nothing.',
    examples: ['app.db'],
  })
    .addOption(waitOption())
    .addOption(jsonOption())
    .action(async (path: string, options: WriteOptions & JsonOption): Promise<void> => {
      const result = await writing(context, path, options, (db: Database) =>
        db.compact({ signal: context.signal, onProgress: context.progress.update }),
      );
      await context.report(options, result, () => describeCompaction(path, result));
    });
}

function* describeCompaction(path: string, result: CompactResult): Generator<string> {
  const { beforeBytes, afterBytes, heldBytes, heldBy } = result;
  yield afterBytes < beforeBytes
    ? `${path} shrank by ${formatBytes(beforeBytes - afterBytes)}, to ${formatBytes(afterBytes)}.`
    : `${path} stays at ${formatBytes(afterBytes)}.`;
  const holders = heldBy.tags.map((tag: string): string => `the tag ${quoted(tag)}`);
  if (heldBy.keptRevisions > 0) holders.push(counted(heldBy.keptRevisions, 'kept revision'));
  if (heldBy.readers > 0) holders.push(counted(heldBy.readers, 'reader'));
  if (heldBytes > 0 && holders.length > 0) {
    yield `${formatBytes(heldBytes)} of it is held by ${holders.join(', ')}.`;
  }
}
