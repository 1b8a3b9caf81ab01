export function watchCommits(..._arguments: unknown[]): never {
  throw new Error('not built yet');
}
