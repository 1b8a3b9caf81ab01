export function openDeque<_V>(..._arguments: unknown[]): never {
  throw new Error('not built yet');
}
