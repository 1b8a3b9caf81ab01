import { createCipheriv, createDecipheriv, createHmac, createSecretKey } from 'node:crypto';
import type { KeyObject } from 'node:crypto';
import { copyOf, NO_BYTES } from '@treering/core';
import { randomBytes } from '../devices/system';
import { deriveKeys } from './keys';
import type { FileKeys } from './keys';
import { TAG_BYTES } from './platform';
import type { Cipher, Secret } from './platform';

const ALGORITHM = 'aes-256-gcm';
// A sealed record is a subkey id, a nonce and the ciphertext.
const SUBKEY_ID_BYTES = 12;
const NONCE_BYTES = 12;
const OVERHEAD_BYTES = SUBKEY_ID_BYTES + NONCE_BYTES;

/** GCM allows one key 2^32 random nonces. A file may outlive that, but a subkey never nears it. */
const SEALS_PER_SUBKEY = 2 ** 24;
const NONCES_PER_DRAW = 256;
const MAX_CACHED_SUBKEYS = 1024;

/** AES-256-GCM under subkeys that each belong to one handle, so nothing is counted on disk. */
export class GcmCipher implements Cipher {
  readonly keyInfo: Uint8Array;
  readonly overheadBytes: number = OVERHEAD_BYTES;
  readonly #keys: FileKeys;
  readonly #sealsPerSubkey: number;
  readonly #subkeys: Map<string, KeyObject> = new Map();
  #sealing: { readonly id: Uint8Array; readonly key: KeyObject; sealsLeft: number } | undefined;
  #nonces: Uint8Array = NO_BYTES;
  #nonceAt: number = 0;

  constructor(keys: FileKeys, sealsPerSubkey: number = SEALS_PER_SUBKEY) {
    this.keyInfo = keys.keyInfo;
    this.#keys = keys;
    this.#sealsPerSubkey = sealsPerSubkey;
  }

  seal(plain: Uint8Array, associated: Uint8Array): { sealed: Uint8Array; tag: Uint8Array } {
    if (this.#sealing === undefined || this.#sealing.sealsLeft === 0) {
      const id = randomBytes(SUBKEY_ID_BYTES);
      this.#sealing = { id, key: this.#subkey(id), sealsLeft: this.#sealsPerSubkey };
    }
    this.#sealing.sealsLeft--;
    const nonce = this.#nextNonce();
    const cipher = createCipheriv(ALGORITHM, this.#sealing.key, nonce).setAAD(associated);
    // Every byte is written below, and skipping the zero fill is much faster.
    const sealed = plainView(Buffer.allocUnsafeSlow(OVERHEAD_BYTES + plain.length));
    sealed.set(this.#sealing.id);
    sealed.set(nonce, SUBKEY_ID_BYTES);
    sealed.set(cipher.update(plain), OVERHEAD_BYTES);
    cipher.final();
    return { sealed, tag: plainView(cipher.getAuthTag()) };
  }

  open(sealed: Uint8Array, associated: Uint8Array, tag: Uint8Array): Uint8Array | undefined {
    // GCM would accept a shortened tag, which is easier to forge.
    if (sealed.length < OVERHEAD_BYTES || tag.length !== TAG_BYTES) return undefined;
    const key = this.#subkey(sealed.subarray(0, SUBKEY_ID_BYTES));
    const nonce = sealed.subarray(SUBKEY_ID_BYTES, OVERHEAD_BYTES);
    const decipher = createDecipheriv(ALGORITHM, key, nonce).setAAD(associated).setAuthTag(tag);
    const plain = decipher.update(sealed.subarray(OVERHEAD_BYTES));
    try {
      decipher.final();
    } catch {
      return undefined;
    }
    return plainView(plain);
  }

  authenticate(bytes: Uint8Array): Uint8Array {
    return copyOf(hmac(this.#keys.headerKey, bytes), 0, TAG_BYTES);
  }

  #nextNonce(): Uint8Array {
    if (this.#nonceAt === this.#nonces.length) {
      this.#nonces = randomBytes(NONCES_PER_DRAW * NONCE_BYTES);
      this.#nonceAt = 0;
    }
    return this.#nonces.subarray(this.#nonceAt, (this.#nonceAt += NONCE_BYTES));
  }

  #subkey(id: Uint8Array): KeyObject {
    const name = Buffer.from(id).toString('latin1');
    let key = this.#subkeys.get(name);
    if (key === undefined) {
      if (this.#subkeys.size === MAX_CACHED_SUBKEYS) this.#subkeys.clear();
      key = createSecretKey(hmac(this.#keys.recordKey, id));
      this.#subkeys.set(name, key);
    }
    return key;
  }
}

export function createCipher(secret: Secret, keyInfo?: Uint8Array): Cipher {
  return new GcmCipher(deriveKeys(secret, keyInfo));
}

function hmac(key: Uint8Array, bytes: Uint8Array): Uint8Array {
  return createHmac('sha256', key).update(bytes).digest();
}

/** The engine's hot loops stay fast if they see one kind of array. */
function plainView(buffer: Buffer): Uint8Array {
  return new Uint8Array(buffer.buffer, buffer.byteOffset, buffer.length);
}
