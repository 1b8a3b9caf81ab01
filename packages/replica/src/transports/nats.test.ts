// What operators, networks and the server itself do to a feed on NATS.
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { open } from '@treering/db';
import { defaultHost } from '@treering/store';
import { NatsServers, tempFolder, tempPath } from '@treering/testkit';
import { contentsOf } from '../contents.fixture';
import { follow, publish } from '../index';
import { describeWithNats } from '../nats.fixture';
import { natsAddressOf } from './nats-address';
import { openTarget } from './target';

const opened = [];
const transportTo = (target) => opened[opened.push(openTarget(defaultHost, target, {})) - 1];
afterEach(() => Promise.all(opened.splice(0).map((each) => each.close())));

async function persist(call) {
  for (;;) {
    try {
      return await call();
    } catch (error) {
      if (error.code !== 'IO') throw error;
      await sleep(50);
    }
  }
}

/** Stands before a server. `carry` is given each piece of an answer, and passes it on or not. */
async function proxyTo({ port }, carry) {
  const sockets = [];
  const proxy = net.createServer(async (near) => {
    const far = net.connect(port, '127.0.0.1');
    for (const socket of [near, far]) sockets.push(socket.on('error', () => {}));
    near.pipe(far);
    try {
      for await (const piece of far) await carry(piece, near);
    } catch {
      // It was closed.
    }
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  opened.push({ close: () => [proxy.close(), ...sockets.map((socket) => socket.destroy())] });
  return `127.0.0.1:${proxy.address().port}`;
}

it('reads a renewed login for the next connection, and keeps one that is gone', () => {
  const credsFile = tempPath();
  fs.writeFileSync(credsFile, 'old');
  const address = natsAddressOf('nats://host:1/app', { credsFile });
  fs.writeFileSync(credsFile, 'new');
  expect(String(address.readFiles().creds)).toBe('new');
  fs.rmSync(credsFile);
  expect(String(address.readFiles().creds)).toBe('new');
});

describeWithNats('a feed on NATS', () => {
  let [servers, admin, streams, name, target, warnings] = [];
  let count = 0;
  const onWarning = (message) => warnings.push(message);
  const publishOnce = (db, options) =>
    publish(db, target, { once: true, onWarning, ...options }).done;

  async function expectCopyOf(db, file = tempPath()) {
    await follow(file, target, { once: true, onWarning }).done;
    using copy = open(file, { readOnly: true });
    expect(contentsOf(copy)).toEqual(contentsOf(db));
    return file;
  }

  beforeAll(async () => {
    servers = await NatsServers.start(tempFolder(), 1);
    admin = await connect({ servers: servers.hosts });
    ({ streams } = await jetstreamManager(admin));
  });
  afterAll(async () => {
    await admin.close();
    await servers[Symbol.asyncDispose]();
  });
  beforeEach(() => {
    name = `feed${count++}`;
    [target, warnings] = [`nats://${servers.hosts}/${name}`, []];
  });

  it.each([
    ['treering', { max_age: 1e12 }, /max_age/],
    ['treering', { max_msgs: 9 }, /when it is full/],
    ['treering', { max_msgs_per_subject: 9, discard: 'new' }, /max_msgs_per_subject/],
    ['treering', { retention: 'interest' }, /retention policy/],
    ['treering', { no_ack: true }, /no_ack/],
    ['treering', { subjects: ['other.>'] }, /only subject/],
    ['treering-parts', { max_bytes: 1e6 }, /when it is full/],
  ])('is refused in a stream that would lose it: %s %j', async (prefix, settings, reason) => {
    const subjects = [`treering.${name}.${prefix === 'treering' ? 'changes' : 'parts.>'}`];
    await streams.add({ name: `${prefix}_${name}`, subjects, ...settings });
    using db = open();
    const refusal = { code: 'INVALID', message: expect.stringMatching(reason) };
    await expect(publishOnce(db)).rejects.toMatchObject(refusal);
  });

  it('waits for room in a stream that is full', async () => {
    const subjects = [`treering.${name}.changes`];
    await streams.add({ name: `treering_${name}`, subjects, max_msgs: 1, discard: 'new' });
    using db = open(tempPath());
    await publishOnce(db);
    db.tree('t').set(1, 1);
    const makeRoom = () => void streams.update(`treering_${name}`, { max_msgs: -1 });
    await publishOnce(db, { onWarning: makeRoom });
    await expectCopyOf(db);
  });

  it.each(['treering', 'treering-parts'])('is whole again after a purge of %s', async (prefix) => {
    using db = open(tempPath());
    db.tree('t').set(1, 'x');
    await publishOnce(db);
    db.tree('t').set(2, new Uint8Array(300_000));
    await publishOnce(db, { newBase: true });
    await publishOnce(db);
    const file = await expectCopyOf(db);
    await streams.purge(`${prefix}_${name}`);
    db.tree('t').set(3, 'x');
    await publishOnce(db);
    expect(warnings).toEqual([expect.stringMatching(/is missing.* base/)]);
    for (const each of [file, undefined]) await expectCopyOf(db, each);
  });

  it('gets a base if its first changeset has lost its parts', async () => {
    using db = open(tempPath());
    db.tree('t').set(1, new Uint8Array(300_000));
    await publishOnce(db);
    await streams.purge(`treering-parts_${name}`);
    await publishOnce(db);
    await expectCopyOf(db);
  });

  it('starts anew in a stream that was deleted, beside the bases of the old one', async () => {
    using db = open(tempPath());
    for (const _ of Array(5)) await publishOnce(db);
    await publishOnce(db, { newBase: true });
    await using publisher = publish(db, target, { onWarning });
    await publisher.caughtUp();
    const old = await expectCopyOf(db);
    await streams.delete(`treering_${name}`);
    db.tree('t').set(1, 'x');
    await publisher.close();
    await expect(expectCopyOf(db, old)).rejects.toMatchObject({ code: 'MISMATCH' });

    const file = await expectCopyOf(db);
    const missed = (await transportTo(target).last()) + 1;
    db.tree('t').set(2, 'x');
    await publishOnce(db, { newBase: true });
    await streams.deleteMessage(`treering_${name}`, missed);
    await expectCopyOf(db, file);
  });

  it('is not trimmed past its end, as by a call from before the stream was made anew', async () => {
    const transport = transportTo(target);
    await transport.append(1, Uint8Array.of(1));
    await transport.trim(9);
    expect([await transport.last(), await transport.read(1)]).toEqual([1, Uint8Array.of(1)]);
  });

  it('has a changeset once whose acknowledgement was lost with its connection', async () => {
    let isLost = false;
    const host = await proxyTo(servers.all[0], (piece, near) => {
      if (isLost || !piece.includes('"seq":1}')) return near.write(piece);
      isLost = true;
      near.destroy();
    });
    using db = open();
    db.tree('t').set(1, 'x');
    await publish(db, `nats://${host}/${name}`, { once: true, onWarning }).done;
    expect([isLost, await transportTo(target).last()]).toEqual([true, 1]);
    await expectCopyOf(db);
  });

  it('leaves a connection that has gone silent', async () => {
    let [latest, silent] = [];
    const host = await proxyTo(servers.all[0], (piece, near) => {
      if ((latest = near) !== silent) near.write(piece);
    });
    const transport = transportTo(`nats://${host}/${name}`);
    await transport.append(1, Uint8Array.of(1));
    silent = latest;
    await expect(transport.last()).rejects.toThrow(/timeout/);
    expect(await persist(() => transport.last())).toBe(1);
  });

  it('waits for answers that queue on a slow link', async () => {
    await transportTo(target).append(1, new Uint8Array(30_000));
    const host = await proxyTo(servers.all[0], async (piece, near) => {
      await sleep(piece.length / 800);
      near.write(piece);
    });
    const transport = transportTo(`nats://${host}/${name}`);
    const reads = await Promise.all(Array.from({ length: 32 }, () => transport.read(1)));
    expect(new Set(reads.map(({ length }) => length))).toEqual(new Set([30_000]));
  });

  it('keeps all that was not trimmed through a restart of its cluster', async () => {
    await using cluster = await NatsServers.start(tempFolder(), 3);
    const transport = transportTo(`nats://${cluster.hosts}/${name}`);
    const bundles = ['000000000001-aa-base', '000000000002-bb-base'];
    for (let number = 1; number <= 70; number++)
      await persist(() => transport.append(number, Uint8Array.of(number)));
    for (const bundle of bundles)
      for (const index of [1, 1, 2, 0])
        await persist(() => transport.putPart(bundle, index, Uint8Array.of(index)));
    while ((await persist(() => transport.trim(68))) === 'more');
    while ((await persist(() => transport.removeBundle(bundles[0]))) === 'more');
    const write = async (number) => {
      await persist(() => transport.append(number, Uint8Array.of(number)));
      await persist(() => transport.putPart(bundles[1], number, Uint8Array.of(number)));
    };
    // A server replays only what its log shows to be committed, which takes later entries.
    for (const number of [71, 72, 73]) await write(number);
    await Promise.all(cluster.all.map((server) => server.kill()));
    await Promise.all(cluster.all.map((server) => server.start()));

    await write(74);
    const found = [67, 68, 74].map((number) => persist(() => transport.read(number)));
    expect(await Promise.all(found)).toEqual([undefined, Uint8Array.of(68), Uint8Array.of(74)]);
    expect(await persist(() => transport.bundles())).toEqual([bundles[1]]);
  }, 120_000);
});
