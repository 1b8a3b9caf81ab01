export function loadEntries(..._arguments: unknown[]): never {
  throw new Error('not built yet');
}
