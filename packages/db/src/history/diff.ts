export function diffCollection(..._arguments: unknown[]): never {
  throw new Error('not built yet');
}
