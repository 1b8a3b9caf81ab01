import { spawnSync } from 'node:child_process';
import { X509Certificate } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { inspect } from 'node:util';
import { nkeys } from '@nats-io/transport-node';
import { open } from '@treering/db';
import { defaultHost } from '@treering/store';
import { NatsServers, tempFolder, tempPath } from '@treering/testkit';
import { follow, publish } from '../index';
import { describeWithNats } from '../nats.fixture';
import { natsAddressOf } from './nats-address';
import { openTarget } from './target';

const bytes = (...values) => Uint8Array.from(values);
const SECRET = 'hunter2';

function itIsATransport(newTarget) {
  const opened = [];
  const connect = (target) => opened[opened.push(openTarget(defaultHost, target, {})) - 1];
  afterEach(() => Promise.all(opened.splice(0).map((transport) => transport.close())));

  it('is empty at first', async () => {
    const transport = connect(newTarget());
    expect([await transport.last(), await transport.read(1)]).toEqual([0, undefined]);
    expect([await transport.bundles(), await transport.readPart('b', 0)]).toEqual([[], undefined]);
  });

  it('lets one of several publishers have each number, and none out of turn', async () => {
    const target = newTarget();
    const all = [0, 1, 2].map(() => connect(target));
    expect(await all[0].append(2, bytes(9))).toBe(false);
    for (let number = 1; number <= 5; number++) {
      const won = await Promise.all(all.map((each, index) => each.append(number, bytes(index))));
      expect(won.filter(Boolean)).toHaveLength(1);
      expect(await all[0].read(number)).toEqual(bytes(won.indexOf(true)));
    }
    expect([await all[1].append(7, bytes(9)), await all[1].last()]).toEqual([false, 5]);
  });

  it('still fences a publisher whose next number has been trimmed', async () => {
    const transport = connect(newTarget());
    for (let number = 1; number <= 5; number++) await transport.append(number, bytes(number));
    await transport.trim(1);
    expect(await transport.read(1)).toEqual(bytes(1));
    await transport.trim(4);
    for (const number of [1, 2, 3]) expect(await transport.append(number, bytes(9))).toBe(false);
    const found = await Promise.all([1, 3, 4, 5].map((number) => transport.read(number)));
    expect(found).toEqual([undefined, undefined, bytes(4), bytes(5)]);
  });

  it('keeps bundles apart, with parts of the largest size', async () => {
    const transport = connect(newTarget());
    const [first, second] = ['000000000001-ab', '000000000002-cd-base'];
    const large = new Uint8Array(600_000).fill(7);
    for (const _ of ['sent', 'sent again']) await transport.putPart(first, 1, large);
    await transport.putPart(second, 0, bytes(1));
    expect(Buffer.compare(await transport.readPart(first, 1), large)).toBe(0);
    expect((await transport.bundles()).sort()).toEqual([first, second]);
    await transport.removeBundle(first);
    expect([await transport.bundles(), await transport.readPart(second, 0)]).toEqual([
      [second],
      bytes(1),
    ]);
  });

  it('tells a listener of a changeset', async () => {
    const target = newTarget();
    const [writer, reader] = [connect(target), connect(target)];
    await writer.append(1, bytes(1));
    const heard = new Promise((resolve) => reader.listen(resolve));
    await reader.last();
    await writer.append(2, bytes(2));
    await heard;
  });
}

describe('a folder', () => {
  itIsATransport(() => tempPath('backups'));

  it('goes on into the next thousand', async () => {
    const folder = tempFolder();
    const transport = openTarget(defaultHost, folder, {});
    fs.mkdirSync(path.join(folder, 'changes/000000000'), { recursive: true });
    fs.writeFileSync(path.join(folder, 'changes/000000000/000000000999.changeset'), '');
    // As a crash leaves it.
    fs.mkdirSync(path.join(folder, 'changes/000000001'));
    expect([await transport.last(), await transport.append(1000, bytes(1))]).toEqual([999, true]);
    await transport.trim(1000);
    expect(fs.readdirSync(path.join(folder, 'changes'))).toEqual(['000000001']);
  });

  it('reads nothing that no publisher can have written', async () => {
    const folder = tempFolder();
    const [first, second] = [1, 2].map((number) =>
      path.join(folder, `changes/000000000/00000000000${number}.changeset`),
    );
    fs.mkdirSync(first, { recursive: true });
    fs.writeFileSync(second, '');
    fs.truncateSync(second, 2 ** 26);
    const transport = openTarget(defaultHost, folder, {});
    for (const number of [2, 1]) expect((await transport.read(number)).length).toBe(0);
  });

  it('is not a file', async () => {
    const file = tempPath();
    fs.writeFileSync(file, 'text');
    await expect(openTarget(defaultHost, file, {}).last()).rejects.toThrow(/is not a folder/);
  });
});

describe('a NATS URL', () => {
  it('has servers, a name and a login', () => {
    expect(natsAddressOf('tls://ada:p%40ss:w@rd@a:1,[::1]:2/app-1')).toMatchObject({
      name: 'tls://a:1,[::1]:2/app-1',
      servers: ['a:1', '[::1]:2'],
      feed: 'app-1',
      login: { user: 'ada', pass: 'p@ss:w@rd' },
    });
  });

  it.each([
    `nats://ada:${SECRET}@host`,
    `nats://ada:${SECRET}@host/a.b`,
    `nats://ada:${SECRET}/app`,
    `nats://ada:${SECRET}@host:0/app`,
    `nats://ada:${SECRET}%@host/app`,
    `nats:/ada:${SECRET}@host/app`,
    `s3://ada:${SECRET}@bucket/app`,
    `nats://ada:${SECRET}@a:1,nats://ada:${SECRET}@b:2/app`,
    `ada:${SECRET}@host:1/app`,
    `${SECRET}@host:1/app`,
    'host:1/app',
    'nats:host/app',
    'remote:bucket',
  ])('is refused without its secret: %s', (url) => {
    expect(() => openTarget(defaultHost, url, {})).toThrow(
      expect.objectContaining({ code: 'INVALID', message: expect.not.stringContaining(SECRET) }),
    );
  });
});

it('does not quote a secret that was given in place of its path', () => {
  const refuse = () => natsAddressOf('nats://host:1/app', { credsFile: SECRET });
  expect(refuse).toThrow(/credsFile \(NATS_CREDS\)/);
  try {
    refuse();
  } catch (error) {
    expect(inspect(error, { depth: 10 })).not.toContain(SECRET);
  }
});

describeWithNats('NATS', () => {
  describe('as a transport', () => {
    let [servers, count] = [undefined, 0];
    beforeAll(async () => (servers = await NatsServers.start(tempFolder(), 1)));
    afterAll(() => servers[Symbol.asyncDispose]());
    itIsATransport(() => `nats://${servers.hosts}/feed${count++}`);
  });

  async function roundTrip(target, nats) {
    using db = open();
    db.tree('t').set('key', new Uint8Array(700_000).fill(1));
    await publish(db, target, { once: true, nats }).done;
    const replica = tempPath();
    await follow(replica, target, { once: true, nats }).done;
    using copy = open(replica, { readOnly: true });
    expect(copy.tree('t').get('key').length).toBe(700_000);
  }

  async function expectRefusal(target, nats, reason) {
    const error = await follow(tempPath(), target, { nats }).done.catch((error) => error);
    expect([error.code, error.message]).toEqual(['INVALID', expect.stringMatching(reason)]);
    expect(inspect(error, { depth: 10 })).not.toContain(SECRET);
  }

  it('logs in with a password, from the URL or the options', async () => {
    const settings = `authorization { user: ada, password: "${SECRET}@/" }`;
    await using servers = await NatsServers.start(tempFolder(), 1, settings);
    await roundTrip(`nats://ada:${SECRET}%40%2F@${servers.hosts}/a`);
    await roundTrip(`nats://${servers.hosts}/b`, { user: 'ada', password: `${SECRET}@/` });
    await expectRefusal(`nats://ada:${SECRET}@${servers.hosts}/a`, {}, /Authorization/);
  });

  it('logs in with a token, and sends none in the clear if TLS was asked for', async () => {
    const settings = `authorization { token: ${SECRET} }`;
    await using servers = await NatsServers.start(tempFolder(), 1, settings);
    await roundTrip(`nats://${SECRET}@${servers.hosts}/a`);
    await expectRefusal(`tls://${SECRET}@${servers.hosts}/a`, {}, /tls/);
  });

  it('logs in with a creds file', async () => {
    const [operator, account, system, user] = ['Operator', 'Account', 'Account', 'User'].map(
      (role) => nkeys[`create${role}`](),
    );
    const encode = (data) => Buffer.from(data).toString('base64url');
    function jwt(issuer, subject, claims) {
      const nats = { subs: -1, data: -1, payload: -1, ...claims, version: 2 };
      const body = { iat: 1, iss: issuer.getPublicKey(), sub: subject.getPublicKey(), nats };
      const text = [{ typ: 'JWT', alg: 'ed25519-nkey' }, body].map((part) =>
        encode(JSON.stringify(part)),
      );
      return [...text, encode(issuer.sign(Buffer.from(text.join('.'))))].join('.');
    }
    const unlimited = (names) => Object.fromEntries(names.split(' ').map((name) => [name, -1]));
    const limits = unlimited('subs data payload conn mem_storage disk_storage streams consumer');
    const settings = `
      operator: ${jwt(operator, operator, { type: 'operator' })}
      system_account: ${system.getPublicKey()}
      resolver: MEMORY
      resolver_preload {
        ${account.getPublicKey()}: ${jwt(operator, account, { type: 'account', limits })}
        ${system.getPublicKey()}: ${jwt(operator, system, { type: 'account' })}
      }`;
    const block = (name, text) => `-----BEGIN ${name}-----\n${text}\n------END ${name}------\n\n`;
    const credsFile = tempPath('user.creds');
    fs.writeFileSync(
      credsFile,
      block('NATS USER JWT', jwt(account, user, { type: 'user' })) +
        block('USER NKEY SEED', Buffer.from(user.getSeed())),
    );
    await using servers = await NatsServers.start(tempFolder(), 1, settings);
    await roundTrip(`nats://${servers.hosts}/a`, { credsFile });
    await expectRefusal(`nats://${servers.hosts}/a`, {}, /Authorization/);
    fs.writeFileSync(credsFile, SECRET);
    await expectRefusal(`nats://${servers.hosts}/a`, { credsFile }, /credentials/);
  });

  it('checks certificates both ways', async () => {
    const folder = tempFolder();
    const [server, client] = ['server', 'client'].map((name) => {
      const [cert, key] = ['crt', 'key'].map((end) => path.join(folder, `${name}.${end}`));
      const flags = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1';
      const names = ['-subj', `/CN=${name}`, '-addext', 'subjectAltName=IP:127.0.0.1'];
      const made = spawnSync('openssl', [
        ...flags.split(' '),
        ...names,
        '-out',
        cert,
        '-keyout',
        key,
      ]);
      if (made.status !== 0) throw new Error(`openssl failed: ${made.error ?? made.stderr}`);
      return { cert, key };
    });
    const files = { cert_file: server.cert, key_file: server.key, ca_file: client.cert };
    const settings = `tls: ${JSON.stringify({ ...files, verify: true })}`;
    await using servers = await NatsServers.start(folder, 1, settings);
    const target = `tls://${servers.hosts}/a`;
    const own = { certFile: client.cert, keyFile: client.key };
    await roundTrip(target, { ...own, caFile: server.cert });
    await expectRefusal(target, own, /certificate/);
    const certificate = new X509Certificate(fs.readFileSync(server.cert)).toLegacyObject();
    const { checkServerIdentity } = natsAddressOf('tls://127.0.0.2/a').readFiles().tls;
    const ofLocalhost = { ...certificate, subjectaltname: 'DNS:localhost' };
    for (const wrong of [certificate, ofLocalhost])
      expect(checkServerIdentity('localhost', wrong).message).toMatch(/does not match/);
    await expect(
      follow(tempPath(), target, { once: true, nats: { caFile: server.cert } }).done,
    ).rejects.toThrow(/cannot read tls:/);
  });

  it('outlasts a server that is down, unless it is to run once', async () => {
    await using servers = await NatsServers.start(tempFolder(), 1);
    const [target, warnings] = [`nats://${servers.hosts}/a`, []];
    const onWarning = (message) => warnings.push(message);
    using db = open();
    await servers.all[0].kill();
    await expect(publish(db, target, { once: true }).done).rejects.toThrow(/connection refused/);
    await using publisher = publish(db, target, { onWarning });
    await using follower = follow(tempPath(), target, { onWarning });
    for (const revision of [1, 2]) {
      await servers.all[0].kill();
      db.tree('t').set(revision, 0);
      await servers.all[0].start();
      await Promise.all([follower.reached(revision), publisher.reached(revision)]);
    }
  });
});
