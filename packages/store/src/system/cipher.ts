import {
  createCipheriv,
  createDecipheriv,
  createHmac,
  createSecretKey,
  hkdfSync,
  scryptSync,
  timingSafeEqual,
} from 'node:crypto';
import type { KeyObject } from 'node:crypto';
import { copyOf, corrupt, encodeUtf8, invalid, NO_BYTES, TreeringError } from '@treering/core';
import { type Cipher, KEY_INFO_BYTES, type Secret, TAG_BYTES } from '../host/host';
import { randomBytes } from './process';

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

// The layout of keyInfo; see docs/internals/encryption.md.
const KIND_AT = 0;
const LOG_COST_AT = 1;
const BLOCK_SIZE_AT = 2;
const PASSES_AT = 3;
const SALT_AT = 4;
const CHECK_AT = 32;

const KIND_KEY = 1;
const KIND_PASSWORD = 2;
const KEY_BYTES = 32;

/** scrypt's log2 N, r and p for new files: 32 MiB, worked through three times. */
const NEW_SCRYPT_COST: readonly number[] = [15, 8, 3];
/** Stored parameters are read before anything can vouch for them, so their cost is bounded. */
const MAX_SCRYPT_MEMORY_BYTES = 2 ** 28;
const MAX_SCRYPT_WORK_BYTES = 2 ** 30;

export interface FileKeys {
  readonly keyInfo: Uint8Array;
  readonly recordKey: Uint8Array;
  readonly headerKey: Uint8Array;
}

/** Derives a file's keys from its stored `keyInfo`, or from a new salt if it has none yet. */
export function deriveKeys(secret: Secret, stored?: Uint8Array): FileKeys {
  checkSecret(secret);
  const kind = 'password' in secret ? KIND_PASSWORD : KIND_KEY;
  if (stored !== undefined) checkKind(stored, kind);
  const keyInfo = stored === undefined ? newKeyInfo(kind) : copyOf(stored);

  const master = 'password' in secret ? stretch(secret.password, keyInfo) : secret.key;
  const derive = (purpose: string, sizeBytes: number): Uint8Array =>
    new Uint8Array(hkdfSync('sha256', master, keyInfo.subarray(0, CHECK_AT), purpose, sizeBytes));

  const check = derive('treering check', KEY_INFO_BYTES - CHECK_AT);
  if (stored === undefined) keyInfo.set(check, CHECK_AT);
  else if (!timingSafeEqual(check, keyInfo.subarray(CHECK_AT))) {
    throw new TreeringError('WRONG_KEY', `the ${kindName(kind)} is wrong`);
  }
  return {
    keyInfo,
    recordKey: derive('treering records', KEY_BYTES),
    headerKey: derive('treering header', KEY_BYTES),
  };
}

function kindName(kind: number): string {
  return kind === KIND_PASSWORD ? 'password' : 'key';
}

function checkSecret(secret: Secret): void {
  if (!('password' in secret)) {
    const { key } = secret;
    if (!ArrayBuffer.isView(key) || key.byteLength !== KEY_BYTES || key.length !== KEY_BYTES) {
      throw invalid(`the key must be a Uint8Array of ${KEY_BYTES} bytes; for text, use password`);
    }
  } else if (typeof secret.password !== 'string' || secret.password === '') {
    throw invalid('the password must be a string that is not empty');
  } else if (/\p{Surrogate}/u.test(secret.password)) {
    // UTF-8 would turn them all into one character, making different passwords equal.
    throw invalid('the password holds a lone surrogate; for random bytes, use key');
  }
}

function checkKind(stored: Uint8Array, givenKind: number): void {
  if (stored.length !== KEY_INFO_BYTES) throw corrupt('the stored key information is cut short');
  const kind = stored[KIND_AT];
  if (kind !== KIND_KEY && kind !== KIND_PASSWORD) {
    const message = `the database uses encryption scheme ${kind}; it needs a newer Treering`;
    throw new TreeringError('UNSUPPORTED_VERSION', message);
  }
  if (kind !== givenKind) {
    const message = `the database is encrypted with a ${kindName(kind)}, not a ${kindName(givenKind)}`;
    throw new TreeringError('WRONG_KEY', message);
  }
}

function newKeyInfo(kind: number): Uint8Array {
  const keyInfo = new Uint8Array(KEY_INFO_BYTES);
  keyInfo[KIND_AT] = kind;
  if (kind === KIND_PASSWORD) keyInfo.set(NEW_SCRYPT_COST, LOG_COST_AT);
  keyInfo.set(randomBytes(CHECK_AT - SALT_AT), SALT_AT);
  return keyInfo;
}

function stretch(password: string, keyInfo: Uint8Array): Uint8Array {
  const N = 2 ** keyInfo[LOG_COST_AT];
  const r = keyInfo[BLOCK_SIZE_AT];
  const p = keyInfo[PASSES_AT];
  const memoryBytes = 128 * N * r;
  const wellFormed = N > 1 && p > 0 && N < 2 ** (16 * r);
  if (
    !wellFormed ||
    memoryBytes > MAX_SCRYPT_MEMORY_BYTES ||
    memoryBytes * p > MAX_SCRYPT_WORK_BYTES
  ) {
    throw corrupt(`the stored scrypt parameters (N=${N}, r=${r}, p=${p}) are out of bounds`);
  }
  const salt = keyInfo.subarray(SALT_AT, CHECK_AT);
  const maxmem = 2 * MAX_SCRYPT_MEMORY_BYTES;
  // Given text, Node 22.7.0 would at times encode it as Latin-1, and so derive another key.
  return scryptSync(encodeUtf8(password.normalize('NFC')), salt, KEY_BYTES, { N, r, p, maxmem });
}
