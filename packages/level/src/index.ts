export type * from './options';
export { TreeringLevel } from './treering-level';
