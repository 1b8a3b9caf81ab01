export function checkDatabase(..._arguments: unknown[]): never {
  throw new Error('not built yet');
}
