export { encodeRange, RANGE_NAMES } from '@treering/core';
