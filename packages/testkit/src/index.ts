export * from './programs';
export * from './seed';
export * from './temp';
