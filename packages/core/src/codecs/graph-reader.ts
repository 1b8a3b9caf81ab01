import { readUint16 } from '../bytes/bytes';
import { TreeringError } from '../errors';
import { asBuffer, BINARY_CLASSES, littleEndian, NodeKind } from './graph-format';
import { builtInClassOf, isBytes } from './kinds';
import { damagedValue } from './message-check';

type FromSlot = (slot: unknown) => unknown;
type ViewClass = (new (buffer: ArrayBufferLike) => object) & { BYTES_PER_ELEMENT?: number };

const UNITS_PER_CALL = 4096;

function expect(condition: boolean): asserts condition {
  if (!condition) throw damagedValue('holds an impossible node');
}

/** Makes every node empty first and fills them afterwards, so that a slot may point anywhere. */
export function fromGraph(nodes: unknown): unknown {
  expect(Array.isArray(nodes) && nodes.length > 0);
  const values = nodes.map(create);
  const fromSlot = (slot: unknown): unknown => {
    if (typeof slot !== 'object' || slot === null) return slot;
    expect(Array.isArray(slot) && slot.length === 1 && Number.isInteger(slot[0]));
    expect(slot[0] >= 0 && slot[0] < values.length);
    return values[slot[0]];
  };
  nodes.forEach((node, index) => fill(node, values[index], fromSlot));
  return values[0];
}

function create(node: unknown): unknown {
  if (!Array.isArray(node)) {
    expect(typeof node === 'object' && node !== null && builtInClassOf(node) === 'Object');
    return node;
  }
  switch (node[0]) {
    case NodeKind.array:
      return [];
    case NodeKind.map:
      return new Map();
    case NodeKind.set:
      return new Set();
    case NodeKind.object:
      return {};
    case NodeKind.bareObject:
      return Object.create(null);
    case NodeKind.date:
      expect(typeof node[1] === 'number');
      return new Date(node[1]);
    case NodeKind.regExp:
      return regExpOf(textOf(node[1]), node[2], node[3]);
    case NodeKind.binary:
      return binaryOf(node[1], node[2]);
    case NodeKind.utf16:
      return textOf(node[1]);
    default:
      expect(node[0] === NodeKind.negativeZero);
      return -0;
  }
}

function fill(node: unknown, value: unknown, fromSlot: FromSlot): void {
  if (!Array.isArray(node)) {
    const object = value as Record<string, unknown>;
    for (const name of Object.keys(object)) object[name] = fromSlot(object[name]);
    return;
  }
  const kind: number = node[0];
  if (kind > NodeKind.bareObject) return;
  for (let at = 1; at < node.length; at++) {
    const item = fromSlot(node[at]);
    if (kind === NodeKind.array) (value as unknown[]).push(item);
    else if (kind === NodeKind.set) (value as Set<unknown>).add(item);
    else {
      expect(++at < node.length);
      if (kind === NodeKind.map) (value as Map<unknown, unknown>).set(item, fromSlot(node[at]));
      else define(value, item, fromSlot(node[at]));
    }
  }
}

/** Assigning to `__proto__` would change the object's prototype instead. */
function define(object: unknown, name: unknown, value: unknown): void {
  expect(typeof name === 'string');
  Object.defineProperty(object, name, {
    value,
    writable: true,
    enumerable: true,
    configurable: true,
  });
}

function textOf(bytes: unknown): string {
  expect(isBytes(bytes) && bytes.length % 2 === 0);
  let text = '';
  for (let at = 0; at < bytes.length;) {
    const units: number[] = [];
    for (; at < bytes.length && units.length < UNITS_PER_CALL; at += 2)
      units.push(readUint16(bytes, at));
    text += String.fromCharCode(...units);
  }
  return text;
}

function regExpOf(source: string, flags: unknown, lastIndex: unknown): RegExp {
  expect(typeof flags === 'string' && typeof lastIndex === 'number');
  try {
    return Object.assign(new RegExp(source, flags), { lastIndex });
  } catch {
    throw damagedValue('holds a RegExp that this runtime cannot compile');
  }
}

/** `bytes` is a copy with a buffer of its own, so the result can take that over. */
function binaryOf(classIndex: unknown, bytes: unknown): object {
  expect(typeof classIndex === 'number' && classIndex in BINARY_CLASSES && isBytes(bytes));
  const name = BINARY_CLASSES[classIndex];
  if (name === 'Buffer') return asBuffer(bytes);
  if (name === 'ArrayBuffer') return bytes.buffer;
  const View = (globalThis as unknown as Record<string, ViewClass | undefined>)[name];
  if (View === undefined) {
    throw new TreeringError('UNSUPPORTED_VERSION', `a stored value needs a runtime with ${name}`);
  }
  expect(bytes.length % (View.BYTES_PER_ELEMENT ?? 1) === 0);
  return new View(littleEndian(bytes, View.BYTES_PER_ELEMENT).buffer);
}
