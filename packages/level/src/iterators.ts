import type { ByteTree, TextOrBytes } from '@treering/db';
import { levelError } from './errors';
import type { RangeRequest } from './formats';
import { RangeReader, type Shape } from './range-reader';
import { AbstractIterator, AbstractKeyIterator, AbstractValueIterator } from 'abstract-level';

type BaseClass = new (db: object, request: RangeRequest) => object;
type IteratorClass = new (db: object, tree: ByteTree, request: RangeRequest) => object;

/** The three base classes have the same hooks, but no common parent that can be extended. */
function iteratorClass(Base: BaseClass, shape: Shape): IteratorClass {
  return class TreeringIterator extends Base {
    readonly #reader: RangeReader;
    readonly #signal: AbortSignal | undefined;

    constructor(db: object, tree: ByteTree, request: RangeRequest) {
      // First, so that a failure leaves no half-made iterator attached to the database.
      const reader = new RangeReader(tree, request, shape);
      super(db, request);
      this.#reader = reader;
      this.#signal = request.signal;
    }

    _next(): unknown {
      return unlessAborted(this.#signal, this.#reader.next());
    }

    _nextv(count: number): unknown {
      return unlessAborted(this.#signal, this.#reader.nextv(count));
    }

    _seek(target: TextOrBytes): void {
      this.#reader.seek(target);
    }

    _close(): void {
      this.#reader.close();
    }
  };
}

/** An abort between a call and its result rejects the call, and so stops `all()` midway. */
function unlessAborted(signal: AbortSignal | undefined, result: unknown): unknown {
  if (!signal) return result;
  return Promise.resolve(result).then((items: unknown): unknown => {
    if (!signal.aborted) return items;
    const error = levelError('LEVEL_ABORTED', 'The iterator was aborted', signal.reason);
    throw Object.assign(error, { name: 'AbortError' });
  });
}

export const EntryIterator = iteratorClass(AbstractIterator as unknown as BaseClass, 'entries');
export const KeyIterator = iteratorClass(AbstractKeyIterator as unknown as BaseClass, 'keys');
export const ValueIterator = iteratorClass(AbstractValueIterator as unknown as BaseClass, 'values');
