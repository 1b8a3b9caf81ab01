// The first bytes of the MessagePack items that values use; see docs/internals/encodings.md.

export const SHAPE = 0x40;
/** From here a shape's number takes a second byte. */
export const WIDE_SHAPE = 0x60;
export const FIX_MAP = 0x80;
export const FIX_ARRAY = 0x90;
export const FIX_STRING = 0xa0;
export const NIL = 0xc0;
/** MessagePack never uses this byte, so it can start the forms that are not MessagePack. */
export const OTHER_FORM = 0xc1;
export const FALSE = 0xc2;
export const TRUE = 0xc3;
/** Each `_8` is followed by its 16-bit and 32-bit forms, and each `_16` by its 32-bit form. */
export const BINARY_8 = 0xc4;
export const EXTENSION_8 = 0xc7;
export const FLOAT_32 = 0xca;
export const FLOAT_64 = 0xcb;
export const UINT_8 = 0xcc;
export const FIX_EXTENSION = 0xd4;
export const STRING_8 = 0xd9;
export const ARRAY_16 = 0xdc;
export const MAP_16 = 0xde;
export const NEGATIVE_FIX_INT = 0xe0;

export const UNDEFINED_EXTENSION = 0x00;
export const BIGINT_EXTENSION = 0x42;
export const DATE_EXTENSION = 0xff;
