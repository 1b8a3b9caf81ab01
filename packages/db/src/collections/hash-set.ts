export function openHashSet<_K>(..._arguments: unknown[]): never {
  throw new Error('not built yet');
}
