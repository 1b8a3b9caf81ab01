import type * as Msgpackr from 'msgpackr';
// This entry point loads no native addon, compiles no code from stored names, and has its own
// table of extensions, so what a program registers with `msgpackr` cannot change stored bytes.
// @ts-expect-error It ships without types; they are those of the main entry point.
import { Packr, Unpackr } from 'msgpackr/index-no-eval';
import type { ByteWriter } from '../bytes/byte-writer';
import { copyBytes } from '../bytes/bytes';
import { checkMessage, damagedValue } from './message-check';
import { NodeBuffer } from './native-text';

export const MAX_SHAPES = 256;

/** msgpackr's REUSE_BUFFER_MODE and RESET_BUFFER_MODE: lend us its buffer, and allocate nothing. */
const BORROW_BUFFER = 512 | 1024;
const PACK_BUFFER_BYTES = 8192;
const RETAINED_BYTES = 1024 * 1024;

/** msgpackr hangs a `DataView` on whatever it reads, so small values pass through one array. */
const readBuffer = new Uint8Array(2048);

interface Packer {
  pack(value: unknown, mode: number): Uint8Array & { start: number; end: number };
  useBuffer(buffer: Uint8Array): void;
}

/** msgpackr, set up for one fixed list of shapes. It never adds a shape of its own. */
export class MessagePack {
  readonly #shapes: readonly (readonly string[])[];
  readonly #hasShape: (object: object) => boolean;
  #allShaped: boolean = false;
  #packer: Packer | undefined;
  #unpacker: Msgpackr.Unpackr | undefined;

  constructor(shapes: readonly (readonly string[])[], hasShape: (object: object) => boolean) {
    this.#shapes = shapes;
    this.#hasShape = hasShape;
  }

  /** `allShaped` promises that each object has a shape, which saves looking each up again. */
  write(value: unknown, out: ByteWriter, allShaped: boolean): void {
    const packer = (this.#packer ??= this.#newPacker());
    this.#allShaped = allShaped;
    const packed = packer.pack(value, BORROW_BUFFER);
    out.append(packed, packed.start, packed.end);
    // One huge value must not leave its buffer behind for good.
    if (packed.length > RETAINED_BYTES) {
      packer.useBuffer(
        NodeBuffer?.allocUnsafeSlow(PACK_BUFFER_BYTES) ?? new Uint8Array(PACK_BUFFER_BYTES),
      );
    }
  }

  read(bytes: Uint8Array, start: number, end: number): unknown {
    checkMessage(bytes, start, end, this.#shapes);
    const unpacker = (this.#unpacker ??= this.#newUnpacker());
    const length = end - start;
    let source: Uint8Array = readBuffer;
    if (length <= readBuffer.length) copyBytes(bytes, start, end, readBuffer, 0);
    else source = new Uint8Array(bytes.buffer, bytes.byteOffset + start, length);
    try {
      return unpacker.unpack(source, length);
    } catch (cause) {
      throw Object.assign(damagedValue('is not valid MessagePack'), { cause });
    }
  }

  /** msgpackr keeps its own state on these arrays. */
  #copyOfShapes(): string[][] {
    return this.#shapes.map((names) => [...names]);
  }

  #newPacker(): Packer {
    return new Packr({
      structures: this.#copyOfShapes(),
      maxSharedStructures: MAX_SHAPES,
      maxOwnStructures: 0,
      shouldShareStructure: (): boolean => false,
      useRecords: (object: object): boolean => this.#allShaped || this.#hasShape(object),
      variableMapSize: true,
      useBigIntExtension: true,
      useToJSON: false,
    });
  }

  #newUnpacker(): Msgpackr.Unpackr {
    return new Unpackr({
      // Only shapes that arrive this way are prepared for numbers of two bytes.
      getStructures: (): string[][] => this.#copyOfShapes(),
      mapsAsObjects: true,
      copyBuffers: true,
      structuredClone: false,
    });
  }
}
