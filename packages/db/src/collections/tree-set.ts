export function openTreeSet<_K>(..._arguments: unknown[]): never {
  throw new Error('not built yet');
}
