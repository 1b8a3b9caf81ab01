// How the text of an argument becomes a key or a value.

import { invalid, isBadInput } from './errors';
import { fromHex } from './json/binary';
import { fromJson, losesDigits } from './json/parse';
import { parseBigInt, parseDate } from './json/revive';
import { classOf } from './json/write';
import { quoted } from './terminal/text';

const NUMBER = /^[+-]?((\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|Infinity)$/;

const READERS = {
  string: (text: string): string => text,
  number: parseNumber,
  bigint: parseBigInt,
  boolean: parseBoolean,
  date: parseDate,
  hex: fromHex,
  json: fromJson,
};

export type TextType = keyof typeof READERS;
export const TEXT_TYPES = Object.keys(READERS) as TextType[];

/** A custom codec is not here, and is typed as bytes. */
const TYPE_OF_CODEC = new Map<string, TextType>([
  ['key', 'string'],
  ['string', 'string'],
  ['value', 'json'],
  ['json', 'json'],
  ['boolean', 'boolean'],
  ['int32', 'number'],
  ['uint32', 'number'],
  ['float64', 'number'],
  ['int64', 'bigint'],
  ['bytes', 'hex'],
]);

export const BUILT_IN_CODECS = [...TYPE_OF_CODEC.keys()];

export function typeOfCodec(codecId: string): TextType {
  return TYPE_OF_CODEC.get(codecId) ?? 'hex';
}

export function readAs(type: TextType, text: string): unknown {
  return READERS[type](text);
}

export function readTyped(
  part: 'key' | 'value',
  text: string,
  codecId: string,
  given: TextType | undefined,
): unknown {
  const type = given ?? typeOfCodec(codecId);
  try {
    return readAs(type, text);
  } catch (error) {
    if (!isBadInput(error)) throw error;
    const mayBeText = given === undefined && type === 'json' && !/^\s*[[{"\d]/.test(text);
    const advice = mayBeText ? `; for plain text, add --${part}-type string` : '';
    throw invalid(`the ${part} is read as ${type}, but ${error.message}${advice}`);
  }
}

/** What the text could have meant, other than a string. */
export function* otherReadings(text: string): Generator<unknown> {
  for (const type of TEXT_TYPES) {
    try {
      const reading = readAs(type, text);
      if (type !== 'string' && typeOfKey(reading) === type) yield reading;
    } catch (error) {
      if (!isBadInput(error)) throw error;
    }
  }
}

/** The type as which a key of the default codec is typed. */
export function typeOfKey(key: unknown): TextType {
  if (typeof key !== 'object') return typeof key as TextType;
  return ArrayBuffer.isView(key) ? 'hex' : classOf(key) === 'Date' ? 'date' : 'json';
}

function parseNumber(text: string): number {
  if (!NUMBER.test(text)) throw invalid(`${quoted(text)} is not a number`);
  if (text.endsWith('Infinity') || !losesDigits(text.replace(/^\+/, ''))) return Number(text);
  throw invalid(`${quoted(text)} is too large to be exact as a number`);
}

function parseBoolean(text: string): boolean {
  if (text === 'true' || text === 'false') return text === 'true';
  throw invalid(`${quoted(text)} is neither true nor false`);
}
