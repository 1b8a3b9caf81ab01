export { murmurHash3 } from './murmur';
