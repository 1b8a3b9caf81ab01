export { murmurHash3 } from './hash';
