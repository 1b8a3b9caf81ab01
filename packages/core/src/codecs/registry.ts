import { type ByteWriter, copyOf } from '../bytes/bytes';
import { invalid, requireRoom } from '../errors';
import { builtInBehind, undefinedValue } from './built-in';
import type { Codec, Coder } from './codec';
import { jsonCoder } from './json';
import { type Key, keyCoder } from './key';
import { isBytes, isGiven } from './kinds';
import { describe, renderValue } from './render';
import { encodeUtf8, isWellFormed } from './utf8';
import { valueCoder } from './value';
import * as scalars from './scalars';

const MAX_ID_BYTES = 255;

/** A codec for many types. It fits a collection of any one of them, on the caller's word. */
interface WideCodec<Base> extends Codec<Base> {
  decode<T extends Base = Base>(bytes: Uint8Array): T;
}

/** The built-in codecs. Each one's id is its name. */
export const codecs = Object.freeze({
  /** The default for keys: booleans, numbers, bigints, strings, dates, bytes and arrays, in order. */
  key: keyCoder.codec as WideCodec<Key>,
  /** The default for values: plain data, `Map`, `Set`, `Date`, bigint, typed arrays and cycles. */
  value: valueCoder.codec as WideCodec<unknown>,
  /** UTF-8, which sorts by code point. */
  string: scalars.stringCoder.codec,
  // Inferred, the type would be Uint8Array<ArrayBufferLike>, which needs TypeScript 5.7.
  /** The bytes as they are. */
  bytes: scalars.bytesCoder.codec as Codec<Uint8Array>,
  /** JSON text. What JSON would change or drop is refused. */
  json: jsonCoder.codec as WideCodec<unknown>,
  /** One byte; false sorts first. */
  boolean: scalars.booleanCoder.codec,
  /** A signed integer in four bytes, in numeric order. */
  int32: scalars.int32Coder.codec,
  /** An unsigned integer in four bytes, in numeric order. */
  uint32: scalars.uint32Coder.codec,
  /** A signed bigint in eight bytes, in numeric order. */
  int64: scalars.int64Coder.codec,
  /** Any number but NaN in eight bytes, in numeric order, with -0 just before 0. */
  float64: scalars.float64Coder.codec,
});

const builtIns = new Map<string | undefined, Coder<unknown>>(
  [keyCoder, valueCoder, jsonCoder, ...Object.values(scalars)].map((coder) => [
    coder.codec.id,
    coder,
  ]),
);

export function builtInCodec(id: string): Codec<unknown> | undefined {
  return builtIns.get(id)?.codec;
}

/** The form in which the engine calls a codec. A malformed codec is `INVALID`. */
export function coderFor<T>(given: Codec<T>): Coder<T> {
  const codec = withoutStrayMembers(given);
  const named = builtIns.get(codec?.id) as Coder<T> | undefined;
  if (named !== undefined && named.codec === codec) return named;
  checkCodec(codec);
  const behind = builtIns.get(builtInBehind(codec)) as Coder<T> | undefined;
  if (named !== undefined && named !== behind) {
    throw invalid(
      `the id ${renderValue(codec.id)} belongs to a built-in codec; ` +
        'a codec with its own encode or decode needs its own id',
    );
  }
  // Under another id, stored bytes must be what `decode` alone can read, and so free of shapes.
  const isDirect = behind !== undefined && (behind === named || behind !== valueCoder);
  const { write, read, writePrefix, isUtf8 } = isDirect ? behind : adapt(codec);
  return { codec, write, read, writePrefix: codec.compare ? refusePrefix : writePrefix, isUtf8 };
}

/** A `compare` that a library has added to `Object.prototype` must not become the order of keys. */
function withoutStrayMembers<T>(codec: Codec<T>): Codec<T> {
  const stray = ['compare', 'render'].filter(
    (name) => name in Object(codec) && !isGiven(Object(codec), name),
  );
  if (stray.length === 0 || Object(codec) !== codec) return codec;
  // Its own methods may need the codec itself as `this`.
  const memberOf = (name: keyof Codec<T>): unknown => {
    const member: unknown = stray.includes(name) ? undefined : codec[name];
    if (typeof member !== 'function' || builtInBehind(codec) !== undefined) return member;
    return member.bind(codec);
  };
  const names = ['id', 'encode', 'decode', 'compare', 'render'] as const;
  return Object.fromEntries(names.map((name) => [name, memberOf(name)])) as unknown as Codec<T>;
}

function refusePrefix(): never {
  throw invalid('a prefix has no meaning under a custom compare; use a range with gte and lt');
}

function checkCodec(codec: Codec<unknown>): void {
  if (codec === null || (typeof codec !== 'object' && typeof codec !== 'function')) {
    throw invalid(`a codec is an object such as codecs.string, not ${describe(codec)}`);
  }
  const { id } = codec;
  if (typeof id !== 'string' || !id || !isWellFormed(id) || encodeUtf8(id).length > MAX_ID_BYTES) {
    throw invalid(`a codec's id is text of 1 to ${MAX_ID_BYTES} bytes, not ${describe(id)}`);
  }
  for (const name of ['encode', 'decode', 'compare', 'render'] as const) {
    const isOptional = name === 'compare' || name === 'render';
    if (typeof codec[name] === 'function' || (isOptional && codec[name] === undefined)) continue;
    throw invalid(
      `${name} of the codec ${renderValue(id)} must be a function, not ${describe(codec[name])}`,
    );
  }
}

function adapt<T>(codec: Codec<T>): Omit<Coder<T>, 'codec'> {
  const write = (value: unknown, out: ByteWriter, maxBytes: number = Infinity): void => {
    if (value === undefined) throw undefinedValue();
    const bytes: unknown = codec.encode(value as T);
    if (!isBytes(bytes)) {
      throw invalid(
        `encode of the codec ${renderValue(codec.id)} must return a Uint8Array, not ${describe(bytes)}`,
      );
    }
    requireRoom(bytes.length, maxBytes);
    out.append(bytes);
  };
  const read = (bytes: Uint8Array, start: number, end: number): T => {
    const value = codec.decode(copyOf(bytes, start, end));
    // It would look like a missing entry.
    if (value === undefined) {
      throw invalid(
        `decode of the codec ${renderValue(codec.id)} must return a value, not undefined`,
      );
    }
    return value;
  };
  return { write, read, writePrefix: write, isUtf8: false };
}
