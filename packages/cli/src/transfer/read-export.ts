import {
  APPEND_ORDER,
  declareFromJson,
  type OpenOptions,
  standInCodec,
  type Transaction,
  TreeringError,
} from '@treering/db';
import type { Collection, Row } from '../collections/collection';
import { openCollection } from '../collections/open';
import { atLine, hasCode, invalid, messageOf } from '../errors';
import { fromBase64 } from '../json/binary';
import { parseExactly } from '../json/parse';
import { isObject, revive } from '../json/revive';
import { formatCount, quoted } from '../terminal/text';
import { countField, EXPORT_VERSION, field, type Fields, isExportHeader, specFrom } from './format';
import type { Input } from './input';
import { type Piece, splitJson } from './split-json';

export interface Imported {
  readonly collections: number;
  readonly entries: number;
  /** The entries of the collections that were replaced. */
  readonly discarded: number;
}

/** Reads an export, and trusts none of it until its last line has come. */
export class ExportReader {
  readonly #input: Input;
  readonly #lines: AsyncGenerator<Piece, void>;
  /** Absent while the next line is being read, as the errors of that say where they are. */
  #line: Piece | undefined = undefined;

  constructor(input: Input, encoding: string | undefined) {
    this.#input = input;
    this.#lines = splitJson(input.text({ encoding }), input.name, 'lines');
  }

  /** The settings of the database that it came from. */
  readHeader(): Promise<OpenOptions> {
    return this.#locating(async (): Promise<OpenOptions> => {
      const line = await this.#nextLine();
      if (line === undefined) throw invalid(`${this.#input.name} is empty`);
      const header = line.text.includes('"treering"') ? (parseExactly(line.text) as Fields) : {};
      if (!isExportHeader(header)) {
        throw invalid(
          'this is not the start of an export. For CSV or JSON of your own, name a collection and ' +
            'the field that holds the key: treering import <db> <collection> <file> --key <field>',
        );
      }
      if (countField(header, 'version') > EXPORT_VERSION) {
        throw new TreeringError(
          'UNSUPPORTED_VERSION',
          `${this.#input.name} is from a later release. Upgrade Treering`,
        );
      }
      const keepRevisions = revive(header.keepRevisions) as number | undefined;
      return { pageBytes: field(header, 'pageBytes', 'number'), keepRevisions };
    });
  }

  readInto(tx: Transaction, replace: boolean): Promise<Imported> {
    return this.#locating(async (): Promise<Imported> => {
      const names = new Set<string>();
      const sizes = new Map(tx.collections().map(({ name, size }) => [name, size]));
      let [entries, discarded] = [0, 0];
      let fields: Fields;
      while ((fields = await this.#next('before its closing line')).end !== true) {
        const { collection: _name, size: _size, ttlMs, indexes, ...settings } = fields;
        const name = field(fields, 'collection', 'string');
        if (name === undefined)
          throw invalid(
            'a collection should start here; the one before has more entries than its "size"',
          );
        if (names.has(name)) throw invalid(`the collection ${quoted(name)} comes twice`);
        names.add(name);
        discarded += sizes.get(name) ?? 0;
        if (replace) tx.drop(name);
        else if (sizes.has(name))
          throw invalid(
            `the database has a collection ${quoted(name)} already; add --replace to replace it`,
          );
        const collection = openCollection(tx, name, specFrom(settings), APPEND_ORDER);
        // Entries bring their own deadlines, and indexes are quickest built at the end.
        if (ttlMs !== undefined) declareFromJson(tx, name, { ttlMs: null });
        entries += await this.#readEntries(collection, countField(fields, 'size'));
        if (ttlMs !== undefined || indexes !== undefined)
          declareFromJson(tx, name, { ttlMs, indexes });
      }
      if (countField(fields, 'collections') !== names.size) {
        throw invalid(
          `the export should have ${String(fields.collections)} collections, but has ${names.size}`,
        );
      }
      if (await this.#nextLine()) throw invalid('there is more after the end of the export');
      return { collections: names.size, entries, discarded };
    });
  }

  async close(): Promise<void> {
    await this.#lines.return();
  }

  async #readEntries(collection: Collection, size: number): Promise<number> {
    const name = quoted(collection.name);
    const where = `inside ${name}`;
    let count = 0;
    for (let position = 0; position < size; position++) {
      const fields = await this.#next(where);
      if ('collection' in fields || 'end' in fields) {
        throw invalid(
          `${name} should have ${formatCount(size)} entries, but ends after ${formatCount(position)}`,
        );
      }
      if (collection.hasCustomOrder && fields.position !== position) {
        throw invalid(
          `${name} has a custom order, so its entries must stay in the order of their "position"`,
        );
      }
      const value =
        'parts' in fields ? await this.#readParts(collection, fields, where) : revive(fields.value);
      const expiresAt = revive(fields.expiresAt) as Date | undefined;
      if (expiresAt !== undefined && collection.map === undefined) {
        throw invalid(`an entry of a ${collection.spec.kind} has no "expiresAt"`);
      }
      if (expiresAt instanceof Date && expiresAt.getTime() <= Date.now()) continue;
      collection.put({ ...rowFor(collection, revive(fields.key), value), expiresAt });
      if (collection.size === count++)
        throw invalid(`this entry of ${name} repeats an earlier one`);
    }
    return count;
  }

  async #readParts({ spec }: Collection, entry: Fields, where: string): Promise<unknown> {
    const parts: Buffer[] = [];
    while (parts.length < countField(entry, 'parts')) {
      const part = field(await this.#next(where), 'part', 'string');
      if (part === undefined) throw invalid('a part of a large value is missing');
      parts.push(fromBase64(part));
    }
    try {
      return standInCodec(spec.valueCodec).decode(Buffer.concat(parts.splice(0)));
    } catch (error) {
      throw hasCode(error, 'CORRUPT')
        ? invalid(`these parts do not make a value: ${messageOf(error)}`)
        : error;
    }
  }

  async #next(where: string): Promise<Fields> {
    const cutShort = (): Error => invalid(`${this.#input.name} has been cut short ${where}`);
    const line = await this.#nextLine();
    if (line === undefined) throw cutShort();
    let json: unknown;
    try {
      json = parseExactly(line.text);
    } catch (error) {
      // A last line that does not parse is the stump of one.
      if (!(await this.#nextLine())) throw cutShort();
      this.#line = line;
      throw error;
    }
    if (isObject(json)) return json;
    throw invalid('each line of an export is a JSON object');
  }

  async #nextLine(): Promise<Piece | undefined> {
    this.#line = undefined;
    return (this.#line = (await this.#lines.next()).value ?? undefined);
  }

  async #locating<T>(work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (error) {
      throw this.#line ? atLine(this.#input.name, this.#line.line, error) : error;
    }
  }
}

function rowFor({ spec }: Collection, key: unknown, value: unknown): Row {
  for (const [part, given] of [
    ['key', key],
    ['value', value],
  ] as const) {
    const isNeeded = spec[`${part}Codec`] !== '';
    if (isNeeded === (given !== undefined)) continue;
    throw invalid(`an entry of a ${spec.kind} ${isNeeded ? 'needs a' : 'has no'} "${part}"`);
  }
  return { key, value };
}
