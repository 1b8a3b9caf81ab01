// The frozen feeds, read by the engine and by a reader that follows docs/internals/changesets.md.
import { createDecipheriv, createHash, createHmac, hkdfSync } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { jetstream, jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { open } from '@treering/db';
import { NatsServers, tempFolder, tempPath } from '@treering/testkit';
import { filesIn } from '../contents.fixture';
import { follow, publish } from '../index';
import { describeWithNats } from '../nats.fixture';
import { expectKinds, GOLDEN_KEY, LONG_TEXT, writeFeed } from './golden.fixture';

const GOLDEN = path.resolve(__dirname, '../../../testkit/src/format/golden');
const TERMS = [
  ['a', 'one'],
  ['c', 'three'],
  ['d', LONG_TEXT],
];

const sha256 = (...pieces) => createHash('sha256').update(Buffer.concat(pieces)).digest();

function fields(bytes) {
  const take = (count) => {
    const taken = bytes.subarray(0, count);
    bytes = bytes.subarray(count);
    return taken;
  };
  const varint = () => {
    const [byte] = take(1);
    return byte < 128 ? byte : byte - 128 + 128 * varint();
  };
  const uint = (count) => take(count).readUIntBE(0, count);
  return { take, varint, uint, sized: () => take(varint()), rest: () => bytes };
}

function unwrap(file, magic) {
  const bytes = fs.readFileSync(file);
  expect(bytes.toString('latin1', 0, 10)).toBe(`${magic}\x01\x00`);
  expect(sha256(bytes.subarray(0, -32))).toEqual(bytes.subarray(-32));
  return { ...fields(bytes.subarray(10, -32)), hash: bytes.subarray(-32) };
}

function readChangeset(feed, file) {
  const { take, uint, rest, hash } = unwrap(file, 'TREECHNG');
  const [kind, id, number, parent, term] = [uint(1), take(16), uint(6), take(32), take(8)];
  const [revision, , , pageBytes, size] = [6, 6, 6, 4, 6, 6].map(uint);
  const [bundle, partCount, partsHash] = [take(8), uint(4), take(32)];
  const name = `${String(number).padStart(12, '0')}-${bundle.toString('hex')}`;
  const parts = Array.from({ length: partCount }, (_, index) => {
    const folder = path.join(feed, 'bundles', kind === 2 ? `${name}-base` : name);
    const part = unwrap(path.join(folder, `${index + 1}.part`), 'TREEPART');
    expect([part.take(8), part.uint(4)]).toEqual([bundle, index + 1]);
    return part;
  });
  expect(parts.reduce((all, part) => sha256(all, part.hash), Buffer.alloc(32))).toEqual(partsHash);
  const edits = Buffer.concat([...parts.map((part) => part.rest()), rest()]);
  expect([edits.length, pageBytes]).toEqual([size, 1024]);
  return { kind, id, number, parent, term, revision, edits, hash };
}

function apply(before, { kind, edits }) {
  const [after, taken, input] = [kind === 0 ? { ...before } : {}, [[]], fields(edits)];
  let [entries, size, position, pieces] = [[], 0, 0, ''];
  while (input.rest().length > 0) {
    const tag = input.uint(1);
    if (tag === 0) {
      const name = String(input.sized());
      taken.push(after[name]);
      delete after[name];
    } else if (tag === 1) {
      expect(entries).toHaveLength(size);
      entries = after[String(input.sized())] = [...taken[input.varint()]];
      [size, position] = [input.varint(), 0, input.uint(1), input.sized()];
    } else if (tag === 2) position += input.varint();
    else if (tag === 3) entries.splice(position, input.varint());
    else if (tag === 5) pieces += input.sized();
    else {
      entries.splice(position++, 0, [String(input.sized()), pieces + input.sized()]);
      pieces = '';
    }
  }
  expect(entries).toHaveLength(size);
  return after;
}

test('the feeds are the files that were frozen', () => {
  const files = ['published', 'published-key'].flatMap((name) => filesIn(path.join(GOLDEN, name)));
  expect(sha256(...files.map((file) => fs.readFileSync(file))).toString('hex')).toBe(
    'cf95dd99019390fabe933ccf71ea4fab6c6786b6b0ed03b15df9fde5094ca7ab',
  );
});

test.each([
  ['as it was frozen', async () => path.join(GOLDEN, 'published')],
  ['as the engine writes it today', (folder) => writeFeed(folder, {}).then(() => folder)],
])('a feed reads as the format pages say, %s', async (_, prepare) => {
  const folder = await prepare(tempFolder());
  const feed = path.join(folder, 'feed');
  const all = filesIn(path.join(feed, 'changes')).map((file) => readChangeset(feed, file));
  expect(all.map(({ kind, number, revision, parent }) => [kind, number, revision, parent])).toEqual(
    [
      [1, 1, 1, Buffer.alloc(32)],
      [0, 2, 2, all[0].hash],
      [0, 3, 3, all[1].hash],
    ],
  );
  expect(all.reduce(apply, {})).toEqual({ terms: TERMS });
  const base = readChangeset(feed, filesIn(path.join(feed, 'bundles'))[0]);
  expect([base.kind, base.parent, apply({}, base)]).toEqual([2, all[2].hash, { terms: TERMS }]);

  const originOf = ({ id, number, hash }) => Buffer.from([...id, 0, 0, 0, 0, 0, number, ...hash]);
  const header = fs.readFileSync(path.join(folder, 'replica.db'));
  const originAt = 111 + 18 + 3 * 24 + 18;
  expect([header[11], header.subarray(originAt, originAt + 54)]).toEqual([8, originOf(all[1])]);

  const name = `source.db-receipt-${base.id.toString('hex', 0, 4)}`;
  const { take, sized, varint, rest } = unwrap(path.join(folder, name), 'TREERCPT');
  expect([take(8), take(54), String(sized())]).toEqual([base.term, originOf(all[2]), 'terms']);
  const entries = Buffer.from(`\x01a\x03one\x01c\x05three\x01d\xd0\x0f${LONG_TEXT}`, 'latin1');
  const [, stretches, count, anchor, digest] = [sized(), varint(), varint(), take(4), sized()];
  expect([stretches, count, anchor.toString('hex'), rest().length]).toEqual([1, 3, 'e40c292c', 0]);
  expect(digest).toEqual(sha256(entries).subarray(0, 16));
});

test.each([
  ['published', {}],
  ['published-key', { key: GOLDEN_KEY }],
])('%s can be followed, and its source goes on publishing', async (name, secret) => {
  const folder = tempFolder();
  fs.cpSync(path.join(GOLDEN, name), folder, { recursive: true });
  const [source, feed] = ['source.db', 'feed'].map((each) => path.join(folder, each));
  using db = open(source, secret);
  const publisher = publish(db, feed, { once: true });
  await publisher.done;
  expect(publisher.sentBytes).toBeLessThan(LONG_TEXT.length);
  for (const file of ['replica.db', 'new.db'].map((each) => path.join(folder, each))) {
    await follow(file, feed, { once: true, ...secret }).done;
    using copy = open(file, { readOnly: true, ...secret });
    expect([copy.revision, [...copy.tree('terms')], copy.check().ok]).toEqual([3, TERMS, true]);
  }
});

describe('a feed that was mended after its last changeset was damaged', () => {
  const folder = path.join(GOLDEN, 'published-mended');
  const feed = path.join(folder, 'feed');

  test('is the files that were frozen', () => {
    expect(sha256(...filesIn(folder).map((file) => fs.readFileSync(file))).toString('hex')).toBe(
      'c652275468574350f1bfaea9845549f70ac94ef5ba543ef23bd4bb25955a4589',
    );
  });

  test('goes on with a whole changeset that names no parent', () => {
    const whole = readChangeset(feed, filesIn(path.join(feed, 'changes')).at(-1));
    expect(whole).toMatchObject({ kind: 1, number: 3, parent: Buffer.alloc(32) });
    expect(apply({}, whole)).toEqual({ terms: TERMS });
  });

  test('can be followed, from nothing and by a replica that has the damaged one', async () => {
    const replica = tempPath();
    fs.copyFileSync(path.join(folder, 'replica.db'), replica);
    for (const file of [tempPath(), replica]) {
      await follow(file, feed, { once: true }).done;
      using copy = open(file, { readOnly: true });
      expect([...copy.tree('terms')]).toEqual(TERMS);
    }
  });
});

test('a sealed changeset opens as the format pages say', () => {
  const [plain, sealed] = ['published', 'published-key'].map(
    (name) => filesIn(path.join(GOLDEN, name, 'feed', 'changes'))[0],
  );
  const bytes = fs.readFileSync(sealed);
  const { take, rest } = fields(bytes.subarray(0, -32 - 16));
  const [start, keyInfo, head, subkeyId, nonce] = [10, 48, 141, 12, 12].map(take);
  expect(start.toString('latin1')).toBe('TREECHNG\x01\x01');
  const records = hkdfSync('sha256', GOLDEN_KEY, keyInfo.subarray(0, 32), 'treering records', 32);
  const subkey = createHmac('sha256', Buffer.from(records)).update(subkeyId).digest();
  const cipher = createDecipheriv('aes-256-gcm', subkey, nonce);
  cipher.setAAD(Buffer.concat([start, keyInfo, head])).setAuthTag(bytes.subarray(-32 - 16, -32));
  const edits = Buffer.concat([cipher.update(rest()), cipher.final()]);
  expect(edits).toEqual(readChangeset('', plain).edits);
});

describe('a feed of every kind of collection', () => {
  const folder = path.join(GOLDEN, 'published-kinds');
  const feed = path.join(folder, 'feed');

  async function expectFollowed(file, target) {
    await follow(file, target, { once: true }).done;
    using copy = open(file, { readOnly: true });
    expectKinds(copy);
  }

  test('is the files that were frozen', () => {
    expect(sha256(...filesIn(folder).map((file) => fs.readFileSync(file))).toString('hex')).toBe(
      '8ce0e133ede6be3c5a365cbb2f3dbe18ef631ddfa3f1b87d175a691422e43ee9',
    );
  });

  test('reads as the format pages say', () => {
    const all = filesIn(path.join(feed, 'changes')).map((file) => readChangeset(feed, file));
    const sizes = Object.values(all.reduce(apply, {})).map(({ length }) => length);
    expect([sizes.length, sizes.reduce((sum, size) => sum + size)]).toEqual([7 + 5, 11 + 8]);
  });

  test('can be followed, from nothing and by a replica with indexes', async () => {
    const replica = tempPath();
    fs.copyFileSync(path.join(folder, 'replica.db'), replica);
    expect(fs.readFileSync(replica)[11]).toBe(4 + 8);
    for (const file of [tempPath(), replica]) await expectFollowed(file, feed);
  });

  describeWithNats('in JetStream', () => {
    test('can be followed from the streams and subjects that the pages name', async () => {
      await using servers = await NatsServers.start(tempFolder(), 1);
      const connection = await connect({ servers: servers.hosts });
      try {
        const { streams } = await jetstreamManager(connection);
        await streams.add({ name: 'treering_app', subjects: ['treering.app.changes'] });
        await streams.add({ name: 'treering-parts_app', subjects: ['treering.app.parts.*.*'] });
        for (const file of filesIn(feed)) {
          const { dir, name, ext } = path.parse(file);
          const subject = ext === '.part' ? `parts.${path.basename(dir)}.${name}` : 'changes';
          await jetstream(connection).publish(`treering.app.${subject}`, fs.readFileSync(file));
        }
      } finally {
        await connection.close();
      }
      await expectFollowed(tempPath(), `nats://${servers.hosts}/app`);
    });
  });
});
