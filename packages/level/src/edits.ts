import { ByteTree, type TextOrBytes } from '@treering/db';
import { translate } from './errors';
import { detach } from './formats';

/** Puts and deletions, checked as they are added so that none can fail a commit that it shares. */
export class Edits {
  readonly #keys: TextOrBytes[] = [];
  /** No value means a deletion. */
  readonly #values: (TextOrBytes | undefined)[] = [];

  put(key: TextOrBytes, value: TextOrBytes): this {
    const ownKey = checked(key, ByteTree.requireKeyFits, 'LEVEL_INVALID_KEY');
    this.#values.push(checked(value, ByteTree.requireValueFits, 'LEVEL_INVALID_VALUE'));
    this.#keys.push(ownKey);
    return this;
  }

  del(key: TextOrBytes): this {
    this.#keys.push(detach(key));
    this.#values.push(undefined);
    return this;
  }

  applyTo(tree: ByteTree): void {
    for (let index = 0; index < this.#keys.length; index++) {
      const value = this.#values[index];
      if (value === undefined) tree.delete(this.#keys[index]);
      else tree.set(this.#keys[index], value);
    }
  }
}

function checked(data: TextOrBytes, check: (data: TextOrBytes) => void, code: string): TextOrBytes {
  const own = detach(data);
  try {
    check(own);
  } catch (error) {
    throw translate(error, code);
  }
  return own;
}
