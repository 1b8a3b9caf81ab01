// For the other workspaces. What ships is in public.ts.
export * from './public';
export type { ReadonlySorted } from './api/collection';
export type { MapReads, MapWrites } from './api/map';
export { openOn } from './open';
export { scopeOf } from './scopes/owner';
export * from './byte-tree';
export { type CollectionSpec, platform, type Timer } from '@treering/store';
export type { FoundCollection, Loss, SalvagedCollection, SalvageReport } from './salvage/report';
export { salvage } from './salvage/salvage';
export { createAtomically, writeAtomically } from './tooling/staged';
export { APPEND_ORDER, fileFactsOf, specOf, standInCodec } from './tooling/stand-ins';
