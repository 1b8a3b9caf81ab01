import { createDecipheriv, createHmac, hkdfSync, scryptSync } from 'node:crypto';
import { crc32 } from 'node:zlib';
import { Fields, must } from './bytes';

export interface Secret {
  password?: string;
  key?: Uint8Array;
}
export interface Address {
  offset: number;
  birth: number;
  holdsAddresses: boolean;
  run: number;
  checksum: number;
  tag: Buffer;
}
export interface Reference {
  count: number;
  address: Address | undefined;
}

/** In a record's first page: after the next page's offset, the size, the checksum and the birth. */
const KIND_AT = 8 + 4 + 4 + 6;

export const mix = (seed: number, value: number): number =>
  Math.imul(seed ^ value, 0x9e3779b1) >>> 0;

const hmac = (key: Buffer, bytes: Buffer): Buffer =>
  createHmac('sha256', key).update(bytes).digest();

/** Checks the secret and the header's tag, and gives the key that derives subkeys. */
export function unlock(slot: Buffer, secret: Secret): Buffer {
  const info = slot.subarray(63, 111);
  const cost = { N: 2 ** info.readUInt8(1), r: info[2], p: info[3], maxmem: 2 ** 29 };
  const master =
    info[0] === 1
      ? secret.key
      : scryptSync((secret.password ?? '').normalize('NFC'), info.subarray(4, 32), 32, cost);
  must(master, 'an encrypted file needs its secret');
  const derive = (use: string, length: number): Buffer =>
    Buffer.from(hkdfSync('sha256', master, info.subarray(0, 32), `treering ${use}`, length));
  must(derive('check', 16).equals(info.subarray(32)), 'key check');
  must(
    hmac(derive('header', 32), slot.subarray(0, 492))
      .subarray(0, 16)
      .equals(slot.subarray(492, 508)),
    'header tag',
  );
  return derive('records', 32);
}

export class UnsoundRecord extends Error {
  readonly birth: number;
  constructor({ offset, birth }: Address, cause: unknown) {
    super(`The record at ${offset} is unsound. ${String(cause)}`);
    this.birth = birth;
  }
}

export class Records {
  /** The pages of every record read so far, by its offset. */
  readonly chains = new Map<number, number[]>();
  readonly #file: Buffer;
  readonly #pageBytes: number;
  readonly #key: Buffer | undefined;
  readonly #tagBytes: number;

  constructor(file: Buffer, pageBytes: number, key: Buffer | undefined) {
    this.#file = file;
    this.#pageBytes = pageBytes;
    this.#key = key;
    this.#tagBytes = key ? 16 : 0;
  }

  get isEncrypted(): boolean {
    return this.#key !== undefined;
  }

  /** Whole pages, joined. */
  pages(numbers: number[]): Buffer {
    const size = this.#pageBytes;
    return Buffer.concat(
      numbers.map((page) => this.#file.subarray(page * size, (page + 1) * size)),
    );
  }

  unseal(sealed: Buffer, associated: Buffer, tag: Buffer): Buffer {
    const subkey = hmac(this.#key!, sealed.subarray(0, 12));
    const cipher = createDecipheriv('aes-256-gcm', subkey, sealed.subarray(12, 24));
    cipher.setAAD(associated);
    cipher.setAuthTag(tag);
    return Buffer.concat([cipher.update(sealed.subarray(24)), cipher.final()]);
  }

  spanBytes(address: Address): number {
    return this.chains.get(address.offset)!.length * this.#pageBytes;
  }

  address(fields: Fields): Address | undefined {
    const [offset, birth, pages, checksum] = [
      fields.uint(6),
      fields.uint(6),
      fields.uint(2),
      fields.uint(4),
    ];
    const tag = fields.take(this.#tagBytes);
    return offset === 0
      ? undefined
      : { offset, birth, holdsAddresses: pages >= 0x8000, run: pages & 0x7fff, checksum, tag };
  }

  reference(fields: Fields): Reference {
    const count = fields.uint(6);
    const address = this.address(fields);
    must((count === 0) === (address === undefined), 'a count goes with an address');
    return { count, address };
  }

  read(address: Address, kind: number): Buffer {
    let content: Buffer;
    try {
      content = this.#verified(address);
    } catch (cause) {
      throw new UnsoundRecord(address, cause);
    }
    // No crash explains a sound record of another kind, so it is no reason to try the older header.
    must(this.#file[address.offset + KIND_AT] === kind, 'record kind');
    return content;
  }

  #verified(address: Address): Buffer {
    const { pages, bytes } = this.#chain(address.offset);
    const adjacent = pages.every((page, index) => page === pages[0]! + index);
    must(address.run === (adjacent && pages.length < 0x8000 ? pages.length : 0), 'page count');
    const fields = new Fields(bytes);
    must(fields.uint(4) === address.checksum && fields.uint(6) === address.birth, 'envelope');
    const kind = fields.uint(1);
    must(fields.take(this.#tagBytes).equals(address.tag), 'envelope tag');
    const content = fields.take();
    const seed = [address.birth, kind, ...pages].reduce(mix, 0);
    must(crc32(content, seed) === address.checksum, 'record checksum');
    this.chains.set(address.offset, pages);
    if (!this.isEncrypted) return content;
    const place = Buffer.alloc(12);
    place.writeUIntBE(address.offset, 0, 6);
    place.writeUIntBE(address.birth, 6, 6);
    return this.unseal(content, place, address.tag);
  }

  #chain(first: number): { pages: number[]; bytes: Buffer } {
    const size = this.#file.readUInt32BE(first + 8);
    must(size < this.#file.length, 'a record fits in the file');
    const pages: number[] = [];
    const parts: Buffer[] = [];
    let next = BigInt(first);
    while (pages.length * (this.#pageBytes - 8) < size + 4) {
      const offset = Number(next);
      pages.push(offset / this.#pageBytes);
      parts.push(this.#file.subarray(offset + 8, offset + this.#pageBytes));
      next = this.#file.readBigInt64BE(offset);
    }
    must(next === -1n, 'a chain ends where its size says');
    const joined = Buffer.concat(parts);
    must(
      joined.subarray(4 + size).every((byte) => byte === 0),
      'zeros pad the last page',
    );
    return { pages, bytes: joined.subarray(4, 4 + size) };
  }
}
