// What ships as treering/store.
export { FORMAT_VERSION } from '@treering/store/records';
export type * from './inspect/file-view';
export { inspectFile } from './inspect/inspect-file';
