export type { Codec, Coder, ShapeHolder } from './codec';
export { compareKeys } from './key';
export type { Key } from './key-format';
export { builtInCodec, coderFor, codecs } from './registry';
export { isBytes } from './kinds';
export { printable, renderValue } from './render';
export { encodeUtf8, readAscii, readUtf8, tryWriteUtf8 } from './utf8';
export { decodeLossy } from './native-text';
