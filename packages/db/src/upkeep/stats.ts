export function gatherStats(..._arguments: unknown[]): never {
  throw new Error('not built yet');
}
