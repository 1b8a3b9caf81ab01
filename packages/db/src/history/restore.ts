export function restoreRevision(..._arguments: unknown[]): never {
  throw new Error('not built yet');
}
