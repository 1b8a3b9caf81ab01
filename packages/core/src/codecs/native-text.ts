// The runtime's own text routines. Buffer's take offsets, which saves making a view for each call.

type Slice = (this: Uint8Array, start: number, end: number) => string;
type Write = (this: Uint8Array, text: string, at: number, maxBytes: number) => number;

interface BufferClass {
  readonly prototype: { readonly utf8Slice?: Slice; readonly utf8Write?: Write };
  allocUnsafeSlow(length: number): Uint8Array;
  byteLength(text: string): number;
  from(buffer: ArrayBufferLike): Uint8Array;
}

const PIECE_BYTES = 256 * 1024 * 1024;

const runtime = globalThis as { Buffer?: BufferClass; process?: { versions?: { node?: string } } };

/** Node's `Buffer`, where there is one. */
export const NodeBuffer: BufferClass | undefined = runtime.Buffer;

const utf8Slice = NodeBuffer?.prototype.utf8Slice as Slice;
const utf8Write = NodeBuffer?.prototype.utf8Write as Write;
const encoder = new TextEncoder();
const decoder = new TextDecoder('utf-8', { ignoreBOM: true });

/** The methods are undocumented, so they are used only after they have worked on a plain array. */
function bufferMethodsWork(): boolean {
  // Once optimised, this release's utf8Write emits Latin-1, which no single call reveals.
  if (runtime.process?.versions?.node === '22.7.0') return false;
  try {
    const probe = new Uint8Array(8).subarray(1);
    return (
      utf8Write.call(probe, '\ufeffé', 1, 6) === 5 && utf8Slice.call(probe, 1, 6) === '\ufeffé'
    );
  } catch {
    return false;
  }
}

const useBuffer = bufferMethodsWork();

/** Malformed bytes become U+FFFD. */
export function decodeLossy(bytes: Uint8Array, start: number, end: number): string {
  if (end - start > PIECE_BYTES) return decodeInPieces(bytes, start, end);
  return useBuffer ? utf8Slice.call(bytes, start, end) : decoder.decode(bytes.subarray(start, end));
}

/** V8 refuses more bytes than a string may have characters, even if the text itself would fit. */
function decodeInPieces(bytes: Uint8Array, start: number, end: number): string {
  let cut = start + PIECE_BYTES;
  for (let step = 0; step < 3 && (bytes[cut] & 0xc0) === 0x80; step++) cut--;
  return decodeLossy(bytes, start, cut) + decodeLossy(bytes, cut, end);
}

/** Returns the number of bytes written. Lone surrogates become U+FFFD. */
export function encodeLossy(text: string, bytes: Uint8Array, at: number, maxBytes: number): number {
  if (useBuffer) return utf8Write.call(bytes, text, at, maxBytes);
  return encoder.encodeInto(text, bytes.subarray(at, at + maxBytes)).written;
}
