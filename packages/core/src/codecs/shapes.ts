import { ByteReader } from '../bytes/byte-reader';
import { ByteWriter } from '../bytes/byte-writer';
import { copyOf, equalBytes, NO_BYTES } from '../bytes/bytes';
import { corrupt } from '../errors';
import { MAX_SHAPES, MessagePack } from './message-pack';
import { encodeUtf8, readUtf8 } from './utf8';

/** The shapes live in the collection's header, which should stay well inside one page. */
export const MAX_SHAPES_BYTES = 1800;
/** An object with more properties is taken for a dictionary, whose names will not recur. */
const MAX_SHAPE_NAMES = 64;
const MAX_RECENT_TABLES = 32;

/** A trie over property names, in order. */
class Step {
  readonly next: Map<string, Step> = new Map();
  /** Most steps have one way on, and comparing a name is cheaper than looking it up. */
  firstName: string = '';
  first: Step | undefined;
  endsShape: boolean = false;
}

/** The parsed form of one array of shapes. It never changes, so any number of holders share it. */
export class ShapeTable {
  readonly bytes: Uint8Array;
  readonly messages: MessagePack;
  readonly #count: number;
  readonly #root: Step = new Step();

  constructor(bytes: Uint8Array) {
    const shapes = parseShapes(bytes);
    for (const names of shapes) this.#index(names);
    this.bytes = copyOf(bytes);
    this.messages = new MessagePack(shapes, (object) => this.has(Object.keys(object)));
    this.#count = shapes.length;
  }

  has(names: readonly string[]): boolean {
    let step: Step | undefined = this.#root;
    for (let index = 0; step && index < names.length; index++) {
      step = step.firstName === names[index] ? step.first : step.next.get(names[index]);
    }
    return step !== undefined && step.endsShape;
  }

  /** The table with this shape added, or this one if the shape is not worth a place or has no room. */
  with(names: readonly string[]): ShapeTable {
    if (names.length === 0 || names.length > MAX_SHAPE_NAMES || this.#count >= MAX_SHAPES)
      return this;
    // Integer names come first in an object, and they too mark a dictionary.
    if (/^\d/.test(names[0])) return this;
    const leastBytes = names.reduce((sum, name) => sum + 1 + name.length, 1);
    if (this.bytes.length + leastBytes > MAX_SHAPES_BYTES) return this;
    const out = new ByteWriter().append(this.bytes).varint(names.length);
    for (const name of names) out.sized(encodeUtf8(name));
    return out.length > MAX_SHAPES_BYTES ? this : tableWithContent(out.view());
  }

  #index(names: readonly string[]): void {
    let step = this.#root;
    for (const name of names) {
      const next = step.next.get(name) ?? new Step();
      if (step.first === undefined) {
        // Property names are interned, and two interned strings compare by address.
        [step.firstName] = Object.keys({ [name]: true });
        step.first = next;
      }
      step.next.set(name, next);
      step = next;
    }
    step.endsShape = true;
  }
}

function parseShapes(bytes: Uint8Array): string[][] {
  const reader = new ByteReader(bytes, "a collection's list of shapes");
  const shapes: string[][] = [];
  while (reader.remaining > 0) {
    const names = new Set<string>();
    const count = reader.varint();
    for (let index = 0; index < count && index < MAX_SHAPE_NAMES; index++) {
      const name = reader.sized();
      names.add(readUtf8(name, 0, name.length));
    }
    const isSound = count > 0 && names.size === count && !names.has('__proto__');
    if (!isSound || shapes.push([...names]) > MAX_SHAPES) {
      throw corrupt("a collection's list of shapes holds an impossible shape");
    }
  }
  return shapes;
}

export const NO_SHAPES: ShapeTable = new ShapeTable(NO_BYTES);

const byIdentity = new WeakMap<Uint8Array, ShapeTable>();
/** Most recent first. Each revision reads its header anew, so equal copies are common. */
const recent: ShapeTable[] = [];
let lastBytes: Uint8Array = NO_BYTES;
let lastTable: ShapeTable = NO_SHAPES;

function tableWithContent(bytes: Uint8Array): ShapeTable {
  const index = recent.findIndex((table) => equalBytes(table.bytes, bytes));
  const table = index < 0 ? new ShapeTable(bytes) : recent.splice(index, 1)[0];
  if (recent.unshift(table) > MAX_RECENT_TABLES) recent.pop();
  return table;
}

/** Identity is a safe key because an array of shapes is never edited. Length would not be. */
export function tableOf(bytes: Uint8Array): ShapeTable {
  if (bytes === lastBytes) return lastTable;
  if (bytes.length === 0) return NO_SHAPES;
  let table = byIdentity.get(bytes);
  if (table === undefined) byIdentity.set(bytes, (table = tableWithContent(bytes)));
  lastBytes = bytes;
  lastTable = table;
  return table;
}
