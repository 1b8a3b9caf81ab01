import { crc32 } from 'node:zlib';
import { Fields, must, times } from './bytes';

export interface Pin {
  sequence: number;
  sort: number;
  /** Those of its root, if it has one. */
  revision?: number;
  isLogged?: boolean;
}
export interface PinFile {
  recovered: boolean;
  pins: Pin[];
  /** The last changes of a long list: a sequence, and whether it was added. */
  journal?: [number, boolean][];
}

const ALL_ONES = 2 ** 48 - 1;

export function readPinFile(file: Buffer, addressBytes: number): PinFile {
  const [checksum, length] = [file.readUInt32BE(1), file.readUInt32BE(5)];
  must(crc32(file.subarray(5, length)) === checksum, "a pin record's checksum");
  must(file[9] === 1 && file[18] === 0, 'version 1, with only its pins held');
  const fields = new Fields(file.subarray(19, length));
  const count = fields.uint(4);
  const pins = times(count, (): Pin => {
    const [sequence, sort] = [fields.uint(6), fields.uint(1), fields.uint(6)];
    const root = new Fields(fields.sized());
    return { sequence, sort, ...(!root.done && readRoot(root, sequence, addressBytes)) };
  });
  must(fields.uint(1) === 1 && fields.done, 'the handle can read a log');
  const found = { recovered: file[0] === 1, pins };
  if (count <= 32) return found;
  must((length - 24) % 14 === 0, 'the pins of a long list take a multiple of 14 bytes');
  return { ...found, journal: readJournal(file.subarray(length), checksum) };
}

function readRoot(root: Fields, sequence: number, addressBytes: number): Partial<Pin> {
  must(root.uint(6) === sequence, "a root has its pin's sequence");
  const [stated] = [root.uint(6), root.uint(6), root.take(6 + addressBytes)];
  const isLogged = stated === ALL_ONES;
  const [revision] = isLogged ? [root.uint(6), root.uint(4), root.take(addressBytes)] : [stated];
  must(!root.take().some(Boolean), 'zeros pad a root');
  return { revision, isLogged };
}

function readJournal(bytes: Buffer, seed: number): [number, boolean][] {
  const end = 8 + 8 * bytes[7]!;
  must(crc32(bytes.subarray(0, end), seed) === bytes.readUInt32BE(end), "a journal's checksum");
  const fields = new Fields(bytes.subarray(8, end));
  return fields.toEnd(() => [fields.uint(6), (fields.uint(2) & 1) === 1]);
}
