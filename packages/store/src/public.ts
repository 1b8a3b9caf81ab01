export { inspectFile } from './inspect/inspect-file';
export type * from './inspect/file-view';
export { FORMAT_VERSION } from './records/header';
