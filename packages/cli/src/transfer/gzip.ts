import { extname } from 'node:path';
import { pipeline, Readable, type Transform } from 'node:stream';
import { invalid, messageOf } from '../errors';
import { peek } from './chunks';

const GZIP_NAME = /\.gz$/i;
const GZIP_MARK = Buffer.of(0x1f, 0x8b);
const CHUNK_BYTES = 64 * 1024;

export function hasGzipName(path: string): boolean {
  return GZIP_NAME.test(path);
}

/** In lower case, and before any ".gz". */
export function extensionOf(path: string): string {
  return extname(path.replace(GZIP_NAME, '')).slice(1).toLowerCase();
}

export async function* gzipped(texts: Iterable<string>): AsyncGenerator<Uint8Array> {
  const { createGzip } = await import('node:zlib');
  yield* through(texts, createGzip({ chunkSize: CHUNK_BYTES }));
}

/** Bytes that are not gzip pass unchanged. */
export async function* gunzipped(
  source: AsyncIterable<Uint8Array>,
  name: string,
): AsyncGenerator<Uint8Array> {
  const [head, chunks] = await peek(source, GZIP_MARK.length);
  if (!GZIP_MARK.equals(Buffer.concat(head).subarray(0, GZIP_MARK.length))) return yield* chunks;
  const { createGunzip } = await import('node:zlib');
  try {
    yield* through(chunks, createGunzip({ chunkSize: CHUNK_BYTES }));
  } catch (error) {
    if (!String((error as { code?: unknown }).code).startsWith('Z_')) throw error;
    throw invalid(`${name} is a damaged or incomplete gzip file: ${messageOf(error)}`);
  }
}

/** An error on either side comes out of the result. */
function through(source: Iterable<unknown> | AsyncIterable<unknown>, zlib: Transform): Transform {
  return pipeline(Readable.from(source, { highWaterMark: 1 }), zlib, (): void => {});
}
