// Under the default key codec an argument is a string, which never equals or bounds a number or an
// array as the user meant it to. The answer would look right, so the command says what it assumed.

import { toJson } from '../json/write';
import { quoted, shortened } from '../terminal/text';
import { otherReadings, type TextType, typeOfKey } from '../typed';
import type { Collection } from './collection';

type Near = (key: unknown) => readonly unknown[];

/** A note, if the collection's keys suggest that `text` was not meant as a string. */
export function misreadKey(
  collection: Collection,
  text: string,
  given: TextType | undefined,
): string | undefined {
  if (given !== undefined || collection.spec.keyCodec !== 'key') return undefined;
  return misread('key', collection, text, (key: unknown) => collection.keysNear(key));
}

/** The same for the values of a table, which are keys too. */
export function misreadValue(
  collection: Collection,
  text: string,
  given: TextType | undefined,
): string | undefined {
  if (given !== undefined || collection.spec.valueCodec !== 'key') return undefined;
  const values = collection.someValues();
  return misread('value', collection, text, () => values);
}

export function missingKey(
  collection: Collection,
  key: unknown,
  text: string,
  given: TextType | undefined,
): string {
  const name = quoted(collection.name);
  if (collection.spec.kind === 'deque') return `${name} has no item at ${text}`;
  const missing = `${name} has no key ${shownKey(key)}`;
  const note = misreadKey(collection, text, given);
  if (note === undefined) return missing;
  for (const other of otherReadings(text)) {
    if (!collection.keysNear(other).some((near): boolean => toJson(near) === toJson(other)))
      continue;
    return `${missing}, but it has ${shownKey(other)}; add --key-type ${typeOfKey(other)}`;
  }
  return `${missing}: ${note}`;
}

function misread(
  part: 'key' | 'value',
  { name }: Collection,
  text: string,
  near: Near,
): string | undefined {
  const likeIt = (key: unknown): unknown =>
    near(key).find((stored: unknown): boolean => typeOfKey(stored) === typeOfKey(key));
  // Either the text could be of a type that is stored, or no string is stored at all.
  const example =
    [...otherReadings(text)].map(likeIt).find((stored): boolean => stored !== undefined) ??
    (likeIt(text) === undefined ? near(text)[0] : undefined);
  if (example === undefined) return undefined;
  return (
    `${quoted(text)} was read as a string, but ${quoted(name)} has ${part}s such as ${shownKey(example)}; ` +
    `add --${part}-type ${typeOfKey(example)}, or --${part}-type string if that was meant`
  );
}

export function shownKey(key: unknown): string {
  return shortened(toJson(key), 80);
}
