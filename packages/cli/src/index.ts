export type { Host } from './host';
export { run } from './run';
