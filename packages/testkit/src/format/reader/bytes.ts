// This folder is written from docs/internals alone. It must import nothing from the engine.

export function must(condition: unknown, rule: string): asserts condition {
  if (!condition) throw new Error(`Broken rule: ${rule}`);
}

/** Reads fields one after another. */
export class Fields {
  #rest: Buffer;
  constructor(bytes: Buffer) {
    this.#rest = bytes;
  }
  get done(): boolean {
    return this.#rest.length === 0;
  }
  peek(): number {
    return this.#rest.readUInt8(0);
  }
  take(length: number = this.#rest.length): Buffer {
    must(length >= 0 && length <= this.#rest.length, 'a field ends inside its record');
    const taken = this.#rest.subarray(0, length);
    this.#rest = this.#rest.subarray(length);
    return taken;
  }
  uint(length: number): number {
    return this.take(length).readUIntBE(0, length);
  }
  varint(): number {
    const byte = this.uint(1);
    return byte < 128 ? byte : byte - 128 + 128 * this.varint();
  }
  sized(): Buffer {
    return this.take(this.varint());
  }
  toEnd<T>(read: () => T): T[] {
    const items: T[] = [];
    while (!this.done) items.push(read());
    return items;
  }
}

export function times<T>(count: number, make: (index: number) => T): T[] {
  return Array.from({ length: count }, (_, index) => make(index));
}
