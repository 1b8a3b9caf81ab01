export function describeCollection(..._arguments: unknown[]): never {
  throw new Error('not built yet');
}
export function dumpCollection(..._arguments: unknown[]): never {
  throw new Error('not built yet');
}
