// For the other workspaces. What ships is in public.ts.
export * from './public';
export { standInCodec } from '@treering/kinds';
export { type CollectionSpec, defaultHost, type Timer } from '@treering/store';
export {
  APPEND_ORDER,
  type FoundCollection,
  type Loss,
  type SalvagedCollection,
  type SalvageReport,
} from '@treering/upkeep';
export type { ReadonlySorted } from './api/collection';
export type { MapReads, MapWrites } from './api/maps';
export type { DeclarationsJson } from './attached/declarations';
export { scopeOf } from './session/scope';
export {
  type Bounds,
  type ByteDecoder,
  ByteTree,
  decodeText,
  flushAsync,
  type PositionReader,
  type TextOrBytes,
} from './byte-tree';
export { openOn } from './open';
export {
  createAtomically,
  declarationsOf,
  declareFromJson,
  fileFactsOf,
  salvage,
  specOf,
  writeAtomically,
} from './tooling';
