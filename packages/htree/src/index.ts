// For the other workspaces. What ships is in public.ts.
export { auditHashNode, type HashSettings } from './audit';
export { BucketLimits } from './bucket-limits';
export { buildDirectory, isDirectory, type Run, runStart } from './directory';
export { HashBuilder } from './hash-builder';
export { HashEditor } from './hash-editor';
export { findHashed } from './lookup';
export { murmurHash3, requireSeed } from './murmur';
export { beginKey, HASH_BYTES, sealKey } from './stored-key';
