export type { Codec, Coder, ShapeHolder } from './codec';
export { compareKeys } from './key';
export type { Key } from './key-format';
export { builtInCodec, coderFor, codecs } from './registry';
export { renderValue } from './render';
export { encodeUtf8, readAscii, readUtf8, writeUtf8 } from './utf8';
