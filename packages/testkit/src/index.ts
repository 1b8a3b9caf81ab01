export * from './programs';
export * from './seed';
export * from './temp';
export * from './random';
export * from './simulated-disk';
export * from './simulated-peers';
export { SURVIVALS, type Survival } from './page-cache';
export { SECTOR_BYTES } from './sectors';
export * from './chosen-hashes';
