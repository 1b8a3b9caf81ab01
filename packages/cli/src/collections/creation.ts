import { randomInt } from 'node:crypto';
import { type CollectionKind, type CollectionSpec, specOf, type Transaction } from '@treering/db';
import { type Command, Option } from 'commander';
import { invalid } from '../errors';
import { quoted } from '../terminal/text';
import { BUILT_IN_CODECS } from '../typed';
import { isHashed, isSet, KINDS } from './open';

/** They shape a new collection, and must agree with one that exists. */
export interface CreationOptions {
  readonly kind?: CollectionKind;
  readonly keyCodec?: string;
  readonly valueCodec?: string;
  readonly compress?: boolean;
}

const FLAGS = {
  kind: '--kind',
  keyCodec: '--key-codec',
  valueCodec: '--value-codec',
  compress: '--compress',
} as const;

export function withCreationOptions(command: Command): Command {
  return command
    .optionsGroup('For a new collection or database:')
    .addOption(new Option('--kind <kind>', 'by default a tree').choices(KINDS))
    .addOption(new Option('--key-codec <id>', 'a built-in codec').choices(BUILT_IN_CODECS))
    .addOption(new Option('--value-codec <id>', 'a built-in codec').choices(BUILT_IN_CODECS))
    .option('--compress', 'compress its values')
    .option('--encrypt', 'encrypt the database with a password');
}

/** The spec of the collection, as it is or as it is to be created. */
export function specFor(tx: Transaction, name: string, options: CreationOptions): CollectionSpec {
  const stored = specOf(tx, name);
  const spec = stored ?? newSpec(options);
  for (const field of Object.keys(FLAGS) as (keyof CreationOptions)[]) {
    if (options[field] === undefined || options[field] === spec[field]) continue;
    throw invalid(
      stored === undefined || spec[field] === ''
        ? `a ${spec.kind} takes no ${FLAGS[field]}`
        : `${quoted(name)} exists, with ${field} ${spec[field]}; leave out ${FLAGS[field]}`,
    );
  }
  return spec;
}

export function newSpec({
  kind = 'tree',
  keyCodec,
  valueCodec,
  compress,
}: CreationOptions): CollectionSpec {
  return {
    kind,
    keyCodec: kind === 'deque' ? '' : (keyCodec ?? 'key'),
    valueCodec: isSet(kind) ? '' : (valueCodec ?? (kind === 'table' ? 'key' : 'value')),
    customKeyOrder: false,
    customValueOrder: false,
    compress: compress === true && kind !== 'table' && !isSet(kind),
    hashSeed: isHashed(kind) ? randomInt(2 ** 32) : 0,
    capacity: 0,
  };
}
