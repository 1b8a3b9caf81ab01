export function backUp(..._arguments: unknown[]): never {
  throw new Error('not built yet');
}
