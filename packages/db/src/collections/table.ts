export function openTable<_K, _V>(..._arguments: unknown[]): never {
  throw new Error('not built yet');
}
