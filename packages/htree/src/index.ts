// For the other workspaces. What ships is in public.ts.
export { HashAlgorithm } from './algorithm';
export { auditHashNode } from './audit';
export { beginKey, HASH_OPTION_NAMES, murmurHash3, requireHashOptions, sealKey } from './hash';
