// Everything that leaves a database is wrapped alike. The head stays in the clear.
//
//   │ magic 8 │ version 1 │ encrypted 1 │ key info 48, if so │ head │ body │ tag 16, if so │ SHA-256 │
import { createHash } from 'node:crypto';
import { ByteWriter, corrupt, encodeUtf8, equalBytes, TreeringError } from '@treering/core';
import type { Host } from '@treering/store';
import type { Cipher, Secret } from '@treering/store/records';

export const HASH_BYTES = 32;
const VERSION = 1;
const VERSION_AT = 8;
const ENCRYPTED_AT = 9;
const KEY_INFO_AT = 10;
const KEY_INFO_BYTES = 48;
const TAG_BYTES = 16;

/** What an envelope holds. */
export interface Layout {
  readonly magic: string;
  readonly headBytes: number;
}

export interface Unwrapped {
  readonly head: Uint8Array;
  readonly body: Uint8Array;
  readonly hash: Uint8Array;
}

export function sha256(...pieces: Uint8Array[]): Uint8Array {
  const hash = createHash('sha256');
  for (const piece of pieces) hash.update(piece);
  return new Uint8Array(hash.digest());
}

export function hexOf(bytes: Uint8Array): string {
  return Buffer.from(bytes).toString('hex');
}

export function hashOf(envelope: Uint8Array): Uint8Array {
  return Uint8Array.from(envelope.subarray(-HASH_BYTES));
}

/** Wraps and unwraps under one secret, or none. Each file derives a key of its own from it. */
export class Envelopes {
  /** What `wrap` seals with. */
  #own: Cipher | undefined = undefined;
  readonly #host: Host;
  readonly #secret: Secret | undefined;
  readonly #ciphers: Map<string, Cipher> = new Map();

  constructor(host: Host, secret: Secret | undefined) {
    this.#host = host;
    this.#secret = secret;
  }

  sealWith(cipher: Cipher | undefined): this {
    this.#own = cipher;
    if (cipher !== undefined) this.#ciphers.set(hexOf(cipher.keyInfo), cipher);
    return this;
  }

  wrap({ magic }: Layout, head: Uint8Array, body: Uint8Array): Uint8Array {
    const cipher = this.#own;
    if (this.#secret !== undefined && cipher === undefined) throw new Error('there is no cipher');
    const out = new ByteWriter().append(encodeUtf8(magic)).uint8(VERSION);
    if (cipher === undefined) out.uint8(0);
    else out.uint8(1).append(cipher.keyInfo);
    out.append(head).reserve(body.length + (cipher?.overheadBytes ?? 0) + TAG_BYTES + HASH_BYTES);
    const sealed = cipher?.seal(body, out.view());
    if (sealed === undefined) out.append(body);
    else out.append(sealed.sealed).append(sealed.tag);
    return out.append(sha256(out.view())).view();
  }

  /** `what` names it in errors. */
  unwrap({ magic, headBytes }: Layout, bytes: Uint8Array, what: string): Unwrapped {
    const [content, hash] = [bytes.subarray(0, -HASH_BYTES), hashOf(bytes)];
    const isSound =
      equalBytes(content.subarray(0, VERSION_AT), encodeUtf8(magic)) &&
      equalBytes(sha256(content), hash);
    if (!isSound) throw corrupt(`${what} is damaged`);
    if (content[VERSION_AT] !== VERSION) {
      const message = `${what} is of a version that this release cannot read. Upgrade Treering`;
      throw new TreeringError('UNSUPPORTED_VERSION', message);
    }
    const headAt = KEY_INFO_AT + (content[ENCRYPTED_AT] === 0 ? 0 : KEY_INFO_BYTES);
    const bodyAt = headAt + headBytes;
    if (bodyAt > content.length) throw corrupt(`${what} is cut short`);
    const cipher = this.#cipherFor(content.subarray(KEY_INFO_AT, headAt), what);
    const [clear, rest] = [content.subarray(0, bodyAt), content.subarray(bodyAt)];
    const body = cipher
      ? cipher.open(rest.subarray(0, -TAG_BYTES), clear, rest.subarray(-TAG_BYTES))
      : rest;
    if (body === undefined) throw corrupt(`${what} has been altered`);
    return { head: clear.subarray(headAt), body, hash };
  }

  /** Whoever has a secret takes nothing in the clear, which anyone could have written. */
  #cipherFor(keyInfo: Uint8Array, what: string): Cipher | undefined {
    const secret = this.#secret;
    if ((keyInfo.length === 0) !== (secret === undefined)) {
      const problem = secret
        ? 'is not encrypted, but a password or key was given'
        : 'is encrypted, but no password or key was given';
      throw new TreeringError('WRONG_KEY', `${what} ${problem}`);
    }
    if (secret === undefined) return undefined;
    try {
      const cipher = this.#ciphers.get(hexOf(keyInfo)) ?? this.#host.createCipher(secret, keyInfo);
      this.#ciphers.set(hexOf(keyInfo), cipher);
      return cipher;
    } catch (error) {
      if (!(error instanceof TreeringError)) throw error;
      throw new TreeringError(error.code, `cannot open ${what}: ${error.message}`);
    }
  }
}
