import { randomUUID } from 'node:crypto';
import { invalid, messageOf } from '../errors';
import { shortened } from '../terminal/text';
import { isObject, revive } from './revive';

/** What to make of an integer that a JavaScript number cannot be trusted to hold. */
export const BIG_INTEGER_RULES = ['refuse', 'bigint', 'string', 'round'] as const;
export type BigIntegerRule = (typeof BIG_INTEGER_RULES)[number];

/** Most text has no number that is even long enough, and is spared the closer look. */
const MAY_BE_BIG = /[\d.]{16}|\d[eE]\+?\d/;
const PLAIN_INTEGER = /^-?\d+$/;
/** Marks the strings that stand for bigints while `JSON.parse` runs. */
const BIGINT_MARK = randomUUID();

/** Reads the JSON form that `toJson` writes. */
export function fromJson(text: string): unknown {
  return revive(parseExactly(text));
}

/** Parses JSON in which a big integer should have been tagged. */
export function parseExactly(text: string): unknown {
  return parseJson(text, 'refuse', 'write it as {"$bigint":"…"}');
}

/** `JSON.parse`, except that no integer is rounded unless `rule` says so. */
export function parseJson(text: string, rule: BigIntegerRule, advice: string): unknown {
  let parsed: unknown;
  try {
    parsed = JSON.parse(text);
  } catch (error) {
    throw invalid(`this is not JSON (${messageOf(error)})`);
  }
  if (!MAY_BE_BIG.test(text)) return parsed;

  let rewritten = '';
  let copiedTo = 0;
  for (const { 0: literal, index } of numbersIn(text)) {
    if (!losesDigits(literal)) continue;
    const shown = shortened(literal, 40);
    if (rule === 'round' && Number.isFinite(Number(literal))) continue;
    if (rule === 'round') throw invalid(`${shown} is too large for a number`);
    if (rule === 'refuse')
      throw invalid(`${shown} is too large to be exact as a number; ${advice}`);
    const digits = literal.replace(/\.0+$/, '');
    if (rule === 'bigint' && !PLAIN_INTEGER.test(digits)) {
      throw invalid(
        `${shown} is too large to be exact as a number, and is not written as an integer`,
      );
    }
    rewritten += `${text.slice(copiedTo, index)}"${rule === 'bigint' ? BIGINT_MARK + digits : literal}"`;
    copiedTo = index + literal.length;
  }
  if (copiedTo === 0) return parsed;
  parsed = JSON.parse(rewritten + text.slice(copiedTo));
  return rule === 'bigint' ? unmarked(parsed) : parsed;
}

export function losesDigits(literal: string): boolean {
  const value = Math.abs(Number(literal));
  if (value <= Number.MAX_SAFE_INTEGER) return false;
  if (value === Infinity || PLAIN_INTEGER.test(literal)) return true;
  // With a point or an exponent it is a float, which is fine if its digits are the number's own.
  const digits = significantDigits(literal);
  const sameLength = value.toExponential(Math.min(digits.length - 1, 100));
  return [value.toExponential(), sameLength].every((own) => significantDigits(own) !== digits);
}

function significantDigits(literal: string): string {
  const digits = literal.replace(/[eE].*|\D/g, '');
  let end = digits.length;
  while (digits[end - 1] === '0') end--;
  return digits.slice(digits.search(/[1-9]/), end);
}

/** The number literals of valid JSON. */
function* numbersIn(text: string): Generator<RegExpExecArray> {
  const token = /\\.|"|-?\d[\d.eE+-]*/g;
  let isInString = false;
  for (let match; (match = token.exec(text));) {
    if (match[0] === '"') isInString = !isInString;
    else if (!isInString) yield match;
  }
}

/** A reviver of `JSON.parse` would recurse, and overflow the stack in a deep record. */
function unmarked(root: unknown): unknown {
  const top = { root };
  const pending: Record<string, unknown>[] = [top];
  for (let holder; (holder = pending.pop());) {
    for (const [name, value] of Object.entries(holder)) {
      if (isObject(value)) pending.push(value);
      else if (typeof value === 'string' && value.startsWith(BIGINT_MARK)) {
        holder[name] = BigInt(value.slice(BIGINT_MARK.length));
      }
    }
  }
  return top.root;
}
