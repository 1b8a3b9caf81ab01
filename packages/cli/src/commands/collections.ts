import type { Transaction } from '@treering/db';
import type { Command } from 'commander';
import { requireCollection } from '../collections/open';
import type { Context, JsonOption } from '../context';
import { changing, type WriteOptions } from '../databases';
import { entryCount, quoted } from '../terminal/text';
import { define, jsonOption, waitOption } from './options';

type Options = WriteOptions & JsonOption;

export function addDrop(program: Command, context: Context): void {
  define(program, 'drop', {
    summary: 'remove a collection with all its entries',
    examples: ['app.db sessions'],
  })
    .argument('<collection>')
    .addOption(waitOption())
    .addOption(jsonOption())
    .action(async (path: string, name: string, options: Options): Promise<void> => {
      const result = await changing(context, path, options, (tx: Transaction) => {
        const { spec, size } = requireCollection(tx, name);
        tx.drop(name);
        return { dropped: name, kind: spec.kind, entries: size };
      });
      const { kind, entries, revision } = result;
      await context.report(options, result, () => [
        `Dropped the ${kind} ${quoted(name)} with ${entryCount(entries)} in revision ${revision}.`,
      ]);
    });
}

export function addRename(program: Command, context: Context): void {
  define(program, 'rename', {
    summary: 'give a collection another name',
    details: 'It never replaces a collection.',
    examples: ['app.db users people'],
  })
    .argument('<collection>')
    .argument('<name>', 'the new name')
    .addOption(waitOption())
    .addOption(jsonOption())
    .action(async (path: string, from: string, to: string, options: Options): Promise<void> => {
      const result = await changing(context, path, options, (tx: Transaction) => {
        requireCollection(tx, from);
        tx.rename(from, to);
        return { from, to };
      });
      await context.report(options, result, () => [
        `Renamed ${quoted(from)} to ${quoted(to)} in revision ${result.revision}.`,
      ]);
    });
}
