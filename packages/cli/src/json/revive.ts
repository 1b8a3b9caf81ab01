import { invalid } from '../errors';
import { quoted, shortened } from '../terminal/text';
import { binaryOf, fromBase64, fromHex } from './binary';
import { isTag, toJson } from './write';

/** Parsed JSON that is still to be revived, and what to do with the result. */
type Task = readonly [json: unknown, deliver: (value: unknown) => void];

const SPECIAL_NUMBERS = ['-0', 'NaN', 'Infinity', '-Infinity'];
/** A time must name its zone, or the same text would be another key on another machine. */
const ISO_DATE =
  /^((?:\d{4}|[+-]\d{6})-\d\d-(\d\d))(T\d\d:\d\d(:\d\d(\.\d{1,3})?)?(Z|[+-]\d\d:\d\d))?$/;

/** The value that parsed JSON stands for: the reverse of `toJson`. It reuses the parsed objects. */
export function revive(json: unknown): unknown {
  return isObject(json) ? new Reviver().run(json) : json;
}

export function isObject(json: unknown): json is Record<string, unknown> {
  return typeof json === 'object' && json !== null;
}

export function parseDate(text: string): Date {
  const match = ISO_DATE.exec(text);
  const date = new Date(text);
  // `Date` takes 30 February for a day in March.
  const isReal = match !== null && new Date(match[1]).getUTCDate() === Number(match[2]);
  if (isReal && !Number.isNaN(date.getTime())) return date;
  throw invalid(`${quoted(text)} is not a date such as 2024-05-17 or 2024-05-17T09:30:00Z`);
}

export function parseBigInt(text: string): bigint {
  if (/^-?\d+$/.test(text)) return BigInt(text);
  throw invalid(`${quoted(text)} is not a whole number`);
}

class Reviver {
  /** In the order in which they open, which is how `$ref` counts. */
  readonly #objects: object[] = [];
  readonly #tasks: Task[] = [];

  run(root: unknown): unknown {
    const result = this.#open(root);
    for (let task; (task = this.#tasks.pop());) task[1](this.#open(task[0]));
    return result;
  }

  /** Returns the value at once; a container is filled by the tasks that this leaves. */
  #open(json: unknown): unknown {
    if (!isObject(json)) return json;
    const names = Object.keys(json);
    if (isTag(names)) {
      const [tag, body] = [names[0], json[names[0]]];
      if (tag === '$ref') return (typeof body === 'number' && this.#objects[body]) || refuse(json);
      const value = this.#openTag(tag, body, json);
      if (isObject(value)) this.#objects.push(value);
      return value;
    }
    this.#objects.push(json);
    for (const name of names.reverse()) {
      if (isObject(json[name]))
        this.#tasks.push([json[name], (item): void => define(json, name, item)]);
    }
    return json;
  }

  #openTag(tag: string, body: unknown, json: object): unknown {
    if (typeof body === 'string') return fromText(tag, body) ?? refuse(json);
    if (tag === '$undefined' && body === true) return undefined;
    if (tag === '$date' && body === null) return new Date(NaN);
    if (!Array.isArray(body)) return refuse(json);
    if (tag === '$regexp') return regExpOf(body) ?? refuse(json);
    if (tag === '$set') {
      const set = new Set<unknown>();
      for (const item of body.toReversed())
        this.#tasks.push([item, (value): void => void set.add(value)]);
      return set;
    }
    if (!body.every((pair) => Array.isArray(pair) && pair.length === 2)) return refuse(json);
    if (tag === '$map') {
      const map = new Map<unknown, unknown>();
      this.#fill(body, (key, value) => map.set(key, value));
      return map;
    }
    const hasNames = body.every(([name]: unknown[]): boolean => typeof name === 'string');
    if (!hasNames || (tag !== '$object' && tag !== '$bare')) return refuse(json);
    const record = (tag === '$bare' ? Object.create(null) : {}) as object;
    this.#fill(body, (name, value) => define(record, name as string, value));
    return record;
  }

  #fill(pairs: readonly unknown[][], put: (key: unknown, value: unknown) => void): void {
    for (const [keyJson, valueJson] of pairs.toReversed()) {
      let key: unknown;
      this.#tasks.push(
        [valueJson, (value): void => put(key, value)],
        [keyJson, (found): void => void (key = found)],
      );
    }
  }
}

function fromText(tag: string, text: string): unknown {
  switch (tag) {
    case '$bigint':
      return parseBigInt(text);
    case '$number':
      return SPECIAL_NUMBERS.includes(text) ? Number(text) : undefined;
    case '$date':
      return parseDate(text);
    case '$hex':
      return fromHex(text);
    case '$base64':
      return new Uint8Array(fromBase64(text));
    default:
      return binaryOf(tag.slice(1), text);
  }
}

function regExpOf([source, flags = '', lastIndex = 0]: unknown[]): RegExp | undefined {
  if (typeof source !== 'string' || typeof flags !== 'string') return undefined;
  try {
    return Object.assign(new RegExp(source, flags), { lastIndex: Number(revive(lastIndex)) });
  } catch {
    return undefined;
  }
}

/** An assignment to `__proto__` would change the prototype. */
function define(record: object, name: string, value: unknown): void {
  if (name !== '__proto__') Reflect.set(record, name, value);
  else {
    const open = { writable: true, enumerable: true, configurable: true };
    Object.defineProperty(record, name, { value, ...open });
  }
}

function refuse(json: object): never {
  const [[tag, body]] = Object.entries(json);
  throw invalid(
    `${quoted(tag)} with ${shortened(toJson(body), 40)} is not a known tag. ` +
      `An ordinary object with that one property is written {"$object":[[${quoted(tag)},…]]}`,
  );
}
