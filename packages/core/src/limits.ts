/** Of a key, or of a table's key and value together, once encoded. */
export const MAX_KEY_BYTES = 16 * 1024;
export const MAX_VALUE_BYTES = 2 ** 30;
