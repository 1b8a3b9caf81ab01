export function readValueStream(..._arguments: unknown[]): never {
  throw new Error('not built yet');
}
export function writeValueStream(..._arguments: unknown[]): never {
  throw new Error('not built yet');
}
export type ByteSource = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;
