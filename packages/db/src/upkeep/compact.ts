export function compactFile(..._arguments: unknown[]): never {
  throw new Error('not built yet');
}
