import { ByteWriter } from '../bytes/byte-writer';
import { invalid } from '../errors';
import { BINARY_CLASSES, littleEndian, NodeKind } from './graph-format';
import { builtInClassOf, hasSymbolKey, isDenseArray, NO_PROTOTYPE, tagOf } from './kinds';
import { describe } from './render';
import { isPlainName, isPlainString } from './value-survey';

type ToSlot = (value: unknown) => unknown;

function refuse(what: string, advice: string): Error {
  return invalid(`${what} cannot be stored, as it would not come back the same; ${advice}`);
}

function unsupported(value: unknown): Error {
  return refuse(describe(value), 'convert it to plain data, or give the collection a value codec');
}

/** Lists a value's nodes, breadth first and so without recursion, or says why it cannot be stored. */
export function toGraph(root: unknown): unknown[] {
  const queue: unknown[] = [root];
  const indexes = new Map<unknown, number>([[root, 0]]);
  const toSlot = (value: unknown): unknown => {
    if (isInline(value)) return value;
    if (!indexes.has(value)) indexes.set(value, queue.push(value) - 1);
    return [indexes.get(value)];
  };
  const nodes: unknown[] = [];
  while (nodes.length < queue.length) nodes.push(toNode(queue[nodes.length], toSlot));
  return nodes;
}

function isInline(value: unknown): boolean {
  if (typeof value === 'string') return isPlainString(value);
  if (typeof value === 'object') return value === null;
  return typeof value !== 'function' && typeof value !== 'symbol' && !Object.is(value, -0);
}

function toNode(value: unknown, toSlot: ToSlot): unknown {
  if (typeof value === 'string') return [NodeKind.utf16, utf16Of(value)];
  if (typeof value === 'number') return [NodeKind.negativeZero];
  if (typeof value !== 'object' || value === null) throw unsupported(value);
  const kind = builtInClassOf(value);
  if (kind === undefined) throw unsupported(value);
  if (hasSymbolKey(value)) throw refuse('a property keyed by a symbol', 'use a string key');
  if (kind === 'Object' || kind === NO_PROTOTYPE) return objectNode(value, kind, toSlot);
  if (!isGenuine(value, kind)) throw unsupported(value);
  if (Array.isArray(value)) {
    if (!isDenseArray(value)) {
      throw refuse('an array with holes or named properties', 'copy it with Array.from()');
    }
    return [NodeKind.array, ...value.map(toSlot)];
  }
  if (BINARY_CLASSES.includes(kind)) {
    return [NodeKind.binary, BINARY_CLASSES.indexOf(kind), bytesOf(value)];
  }
  const node = builtInNode(value, kind, toSlot);
  if (Object.keys(value).length > 0) {
    throw refuse(`a ${kind} with properties of its own`, 'put both in a plain object');
  }
  return node;
}

/** An object can have a built-in's prototype without being one. Its size getter then throws. */
function isGenuine(value: object, kind: string): boolean {
  if (tagOf(value) !== (kind === 'Buffer' ? 'Uint8Array' : kind)) return false;
  try {
    Reflect.get(value, kind === 'Map' || kind === 'Set' ? 'size' : 'byteLength');
    return true;
  } catch {
    return false;
  }
}

function objectNode(object: object, kind: string, toSlot: ToSlot): unknown {
  const entries = Object.entries(object);
  if (kind === 'Object' && entries.every(([name]) => isPlainName(name))) {
    return Object.fromEntries(entries.map(([name, field]) => [name, toSlot(field)]));
  }
  return [kind === 'Object' ? NodeKind.object : NodeKind.bareObject, ...entries.flat().map(toSlot)];
}

function builtInNode(value: object, kind: string, toSlot: ToSlot): unknown[] {
  switch (kind) {
    case 'Map':
      return [NodeKind.map, ...[...(value as Map<unknown, unknown>)].flat().map(toSlot)];
    case 'Set':
      return [NodeKind.set, ...Array.from(value as Set<unknown>, toSlot)];
    case 'Date':
      return [NodeKind.date, (value as Date).getTime()];
    case 'RegExp': {
      const { source, flags, lastIndex } = value as RegExp;
      return [NodeKind.regExp, utf16Of(source), flags, Number(lastIndex) + 0];
    }
    default:
      throw unsupported(value);
  }
}

function bytesOf(value: object): Uint8Array {
  // A detached buffer has no bytes, and refuses to be viewed.
  if ((value as ArrayBuffer).byteLength === 0) return new Uint8Array(0);
  if (!ArrayBuffer.isView(value)) return new Uint8Array(value as ArrayBuffer);
  const bytes = new Uint8Array(value.buffer, value.byteOffset, value.byteLength);
  return littleEndian(bytes, (value as Uint8Array).BYTES_PER_ELEMENT);
}

function utf16Of(text: string): Uint8Array {
  const out = new ByteWriter();
  for (let index = 0; index < text.length; index++) out.uint16(text.charCodeAt(index));
  return out.view();
}
