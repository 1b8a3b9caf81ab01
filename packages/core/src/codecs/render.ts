import { hasCode, invalid } from '../errors';
import { builtInClassOf, isBytes, isDate, NO_PROTOTYPE, tagOf } from './kinds';

const MAX_CHARS = 120;
const MAX_STRING_CHARS = 60;
const MAX_BYTES = 24;
const MAX_ITEMS = 8;
const MAX_DEPTH = 3;
/** Of a long path, so many steps are shown at each end. */
const PATH_END_STEPS = 12;
const MAX_BIGINT = 10n ** 60n;

/** Whatever could move a terminal's cursor, break the line or reorder the text around it. */
const UNPRINTABLE = /[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}]/gu;
const IDENTIFIER = /^[A-Za-z_$][\w$]{0,59}$/;

/** A short, one-line rendering of any key or value that is safe to print. It never throws. */
export function renderValue(value: unknown): string {
  try {
    return printable(render(value, 0));
  } catch {
    return '[unreadable]';
  }
}

/** Names a value's type for an error message, such as "a number (1.5)". */
export function describe(value: unknown): string {
  if (value === undefined || value === null) return String(value);
  if (typeof value === 'function') return 'a function';
  if (typeof value !== 'object') return `a ${typeof value} (${renderValue(value)})`;
  const kind = builtInClassOf(value);
  if (kind === NO_PROTOTYPE) return `an ${NO_PROTOTYPE}`;
  if (kind === 'Object' || kind === 'Array')
    return `an ${kind.toLowerCase()} (${renderValue(value)})`;
  return `an instance of ${printable(classNameOf(value))}`;
}

/** A property's name, or a position. */
export type Step = string | number;

const refusals = new WeakMap<object, { path: Step[]; reason: string }>();

/** Says where in a key or value an `INVALID` arose. Called again, it adds the steps further out. */
export function refusedAt(steps: readonly Step[], error: unknown): unknown {
  if (steps.length === 0 || !hasCode(error, 'INVALID')) return error;
  const { path: inner, reason } = refusals.get(error) ?? { path: [], reason: error.message };
  const path = [...steps, ...inner];
  const show = (part: Step[]): string => part.map(renderStep).join('').replace(/^\./, '');
  const shown =
    path.length > 2 * PATH_END_STEPS
      ? `${show(path.slice(0, PATH_END_STEPS))}…${show(path.slice(-PATH_END_STEPS))}`
      : show(path);
  const refusal = invalid(`at ${shown}, ${reason}`);
  refusals.set(refusal, { path, reason });
  return refusal;
}

function renderStep(step: Step): string {
  return typeof step === 'string' && IDENTIFIER.test(step) ? `.${step}` : `[${renderValue(step)}]`;
}

export function printable(text: string): string {
  const escaped = text.replace(UNPRINTABLE, (character) => {
    const hex = (character.codePointAt(0) as number).toString(16);
    return hex.length > 4 ? `\\u{${hex}}` : `\\u${hex.padStart(4, '0')}`;
  });
  return cut(escaped, MAX_CHARS);
}

function cut(text: string, maxChars: number): string {
  if (text.length <= maxChars) return text;
  return `${text.slice(0, maxChars).replace(/[\ud800-\udbff]$/, '')}…`;
}

function classNameOf(value: object): string {
  const maker: unknown = (Object.getPrototypeOf(value) as object | null)?.constructor;
  return (typeof maker === 'function' && String(maker.name)) || 'an unnamed class';
}

function render(value: unknown, depth: number): string {
  switch (typeof value) {
    case 'string':
      return JSON.stringify(cut(value, MAX_STRING_CHARS));
    case 'number':
      return Object.is(value, -0) ? '-0' : String(value);
    case 'bigint':
      return value > MAX_BIGINT || value < -MAX_BIGINT ? '[huge bigint]' : `${value}n`;
    case 'function':
      return '[function]';
    case 'object':
      return value === null ? 'null' : renderObject(value, depth + 1);
    default:
      return String(value);
  }
}

function renderObject(value: object, depth: number): string {
  if (isBytes(value)) return renderBytes(value);
  if (isDate(value)) return Number.isNaN(value.getTime()) ? 'Invalid Date' : value.toISOString();
  if (depth > MAX_DEPTH) return '…';
  const item = (element: unknown): string => render(element, depth);
  if (Array.isArray(value)) return `[${list(value, item)}]`;
  const tag = tagOf(value);
  if (tag === 'RegExp') return String(value);
  if (tag === 'Set') return `Set {${list(value as Set<unknown>, item)}}`;
  if (tag === 'Map') {
    return `Map {${list(value as Map<unknown, unknown>, (entry) => entry.map(item).join(' => '))}}`;
  }
  if ('byteLength' in value && tag !== 'Object') return `${tag}(${item(value.byteLength)} bytes)`;
  const fields = list(Object.keys(value), (name) => {
    const field = Object.getOwnPropertyDescriptor(value, name);
    const shown = field && Object.hasOwn(field, 'get') ? '[getter]' : item(field?.value);
    return `${IDENTIFIER.test(name) ? name : item(name)}: ${shown}`;
  });
  const kind = builtInClassOf(value);
  return `${kind === 'Object' || kind === NO_PROTOTYPE ? '' : `${classNameOf(value)} `}{${fields}}`;
}

function renderBytes(bytes: Uint8Array): string {
  const hex = Array.from(bytes.subarray(0, MAX_BYTES), (byte) =>
    byte.toString(16).padStart(2, '0'),
  );
  return `<${hex.join(' ')}${bytes.length > MAX_BYTES ? ` … ${bytes.length} bytes` : ''}>`;
}

function list<T>(items: Iterable<T>, show: (item: T) => string): string {
  const parts: string[] = [];
  for (const item of items) {
    if (parts.length === MAX_ITEMS) return `${parts.join(', ')}, …`;
    parts.push(show(item));
  }
  return parts.join(', ');
}
