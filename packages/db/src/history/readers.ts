export function listReaders(..._arguments: unknown[]): never {
  throw new Error('not built yet');
}
