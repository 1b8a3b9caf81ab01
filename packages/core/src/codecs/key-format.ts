// The bytes of the default key encoding; docs/internals/encodings.md has the whole layout.

/** What the default key codec takes. Types sort in this order, with dates after strings. */
export type Key = boolean | number | bigint | string | Date | Uint8Array | readonly Key[];

/** Ends a nested string, byte string or array. It is below every tag, so the shorter sorts first. */
export const END = 0x00;
/** Inside a nested string or byte string, 0 and 1 are written as this byte and then 1 or 2. */
export const ESCAPE = 0x01;

export const FALSE = 0x02;
export const TRUE = 0x03;
/** A number's tag is this plus or minus its width, so that larger magnitudes lie further out. */
export const ZERO = 0x17;
export const NEGATIVE_BIGINT = 0x20;
export const BIGINT = 0x21;
export const STRING = 0x30;
export const DATE = 0x40;
export const BYTES = 0x50;
export const ARRAY = 0x60;

/** The width that stands for a plain float, used from `HUGE` upwards. */
export const HUGE_WIDTH = 7;
export const HUGE = 2 ** 47;
/** A bigint's length byte when a 16-bit length follows. */
export const LONG_BIGINT = 0xff;

export const MAX_KEY_DEPTH = 32;
