// Checks on what callers pass, for those that types do not stop.

import { invalid } from '../errors';
import { isGiven } from './kinds';
import { renderValue } from './render';

/**
 * A misspelt option must not pass for an absent one, nor something that a library has added to
 * `Object.prototype` for an option. So read the options from the result, which inherits none.
 */
export function requireKnownOptions<T>(options: T, known: readonly string[], what: string): T {
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw invalid(`${what} must be an object, not ${renderValue(options)}`);
  }
  for (const name in options) {
    if (known.includes(name) || !isGiven(options, name)) continue;
    throw invalid(`${renderValue(name)} is not one of ${what}: ${known.join(', ')}`);
  }
  if (options instanceof Object && !known.some(isOnEveryObject)) return options;
  const given = Object.create(null) as T;
  for (const name of known)
    if (isGiven(options, name)) given[name as keyof T] = options[name as keyof T];
  return given;
}

function isOnEveryObject(name: string): boolean {
  return name in Object.prototype;
}

export function requireFunction(value: unknown, what: string): void {
  if (typeof value !== 'function')
    throw invalid(`${what} takes a function, not ${renderValue(value)}`);
}

/** The argument of `at()`, which may be negative. */
export function requireIndex(index: number): void {
  if (Number.isInteger(index)) return;
  throw invalid(`at() takes a whole number, not ${renderValue(index)}`);
}

/** A whole number from zero up, or `Infinity`. */
export function optionalCount(value: unknown, name: string): number | undefined {
  if (value === undefined) return undefined;
  if (typeof value === 'number' && value >= 0 && Math.floor(value) === value) return value;
  throw invalid(`${name} must be a whole number from 0 up, not ${renderValue(value)}`);
}

export function optionalBoolean(value: unknown, name: string): boolean | undefined {
  if (value === undefined || typeof value === 'boolean') return value;
  throw invalid(`${name} must be true or false, not ${renderValue(value)}`);
}

export function optionalChoice<T extends string>(
  value: T | undefined,
  choices: readonly T[],
  name: string,
): T | undefined {
  if (value === undefined || choices.includes(value)) return value;
  throw invalid(`${name} must be '${choices.join("' or '")}', not ${renderValue(value)}`);
}

export function isPromiseLike(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';
}
