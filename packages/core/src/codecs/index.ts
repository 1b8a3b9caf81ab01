export type { Codec, Coder, ShapeHolder } from './codec';
export { compareKeys, type Key } from './key';
export { builtInCodec, coderFor, codecs } from './registry';
export { isBytes, isGiven } from './kinds';
export { printable, renderValue } from './render';
export { ShapeCensus } from './shapes';
export { decodeLossy, encodeUtf8, readAscii, readUtf8, tryWriteUtf8 } from './utf8';
