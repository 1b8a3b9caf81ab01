// What the readers of a stream of bytes or text share.

export type Texts = AsyncGenerator<string, void>;

/** LF, CRLF and CR all end a line. */
export function countLineBreaks(text: string): number {
  let count = 0;
  for (let at = -1; (at = text.indexOf('\n', at + 1)) >= 0;) count++;
  for (let at = -1; (at = text.indexOf('\r', at + 1)) >= 0;) if (text[at + 1] !== '\n') count++;
  return count;
}

/** Each with its line break. */
export function splitLines(text: string): string[] {
  return text.split(/(?<=\n|\r(?!\n))/);
}

/** The first chunks, of `leastLength` together unless there is less, and the whole stream again. */
export async function peek<T extends { readonly length: number }>(
  source: AsyncIterable<T>,
  leastLength: number,
): Promise<[head: T[], whole: AsyncGenerator<T, void>]> {
  const head: T[] = [];
  async function* replay(): AsyncGenerator<T | undefined, void> {
    let length = 0;
    for await (const chunk of source) {
      if (length >= leastLength) yield chunk;
      else {
        head.push(chunk);
        if ((length += chunk.length) >= leastLength) yield* [undefined, ...head];
      }
    }
    if (length < leastLength) yield* [undefined, ...head];
  }
  // Its first item only says that the head is there. Once begun, it closes the source when it is closed.
  const whole = replay();
  await whole.next();
  return [head, whole as AsyncGenerator<T, void>];
}
