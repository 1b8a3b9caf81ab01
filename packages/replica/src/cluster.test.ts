// A writer, a publisher and two followers as real processes, around a cluster of three servers.
// TREERING_ROUNDS=5 harms each of them five times, in both ways.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { open } from '@treering/db';
import {
  bank,
  bundleProgram,
  NatsServers,
  Random,
  tempFolder,
  testSeed,
  variantsOf,
} from '@treering/testkit';
import { contentsOf } from './contents.fixture';
import { describeWithNats } from './nats.fixture';

const ROUNDS = Number(process.env.TREERING_ROUNDS ?? 0);
const COMMAND = path.resolve(__dirname, '../../../dist/cli.mjs');
const PATIENCE_MS = 90_000;
/** Most of the time goes in waiting for elections, which should cost little. */
const AUDIT_EVERY_MS = ROUNDS > 0 ? 50 : 200;

class Program {
  static all = [];

  constructor(...args) {
    this.args = args;
    Program.all.push(this);
    this.start();
  }

  start() {
    this.child = spawn(process.execPath, this.args);
    this.output = '';
    for (const stream of [this.child.stdout, this.child.stderr])
      stream.on('data', (data) => (this.output += data));
    this.ended = once(this.child, 'close').then(([code]) => code);
  }

  signal(name) {
    this.child.kill(name);
  }

  kill(name = 'SIGKILL') {
    this.signal(name);
    return this.ended;
  }
}

afterEach(() => Promise.all(Program.all.splice(0).map((program) => program.kill())));

describeWithNats('a cluster', () => {
  if (process.platform === 'win32') return it.skip('needs signals to suspend a process', () => {});

  it(
    "keeps the bank's total on two replicas through kills and suspensions, and promotes one",
    async () => {
      const [folder, random] = [tempFolder(), new Random(testSeed)];
      await using servers = await NatsServers.start(folder, 3);
      const target = `nats://${servers.hosts}/bank`;
      const [source, ...replicas] = ['a', 'b', 'c'].map((name) => path.join(folder, `${name}.db`));
      const writerProgram = bundleProgram(path.join(__dirname, 'bank-writer.fixture.ts'));
      const [readers, audited] = [new Map(), new Set()];

      /** Audits every database while it waits. */
      async function until(isSo) {
        for (let waitedMs = 0; !isSo(); waitedMs += AUDIT_EVERY_MS) {
          const outputs = Program.all.map(({ args, output }) => `${args.join(' ')}\n${output}`);
          if (waitedMs > PATIENCE_MS) throw new Error(`nothing moves:\n${outputs.join('\n')}`);
          for (const [file, db] of readers) {
            if (db.revision === 0 || audited.has(`${file} ${db.revision}`)) continue;
            db.read((snapshot) => bank.audit(db, snapshot));
            audited.add(`${file} ${db.revision}`);
          }
          await sleep(AUDIT_EVERY_MS);
        }
      }
      const revisionOf = (file) => readers.get(file).revision;
      async function read(file) {
        await until(() => fs.existsSync(file) && fs.statSync(file).size > 8192);
        readers.set(file, open(file, { readOnly: true }));
      }
      function catchUp(from, files) {
        const wanted = revisionOf(from) + 3;
        return until(() => files.every((file) => revisionOf(file) >= wanted));
      }

      try {
        const writer = new Program(writerProgram, source);
        await read(source);
        const publisher = new Program(COMMAND, 'publish', source, target, '--interval', '150ms');
        const followers = replicas.map((file) => new Program(COMMAND, 'follow', file, target));
        for (const file of replicas) await read(file);

        async function harm(victim, how) {
          await (how === 'kill' ? victim.kill() : victim.signal('SIGSTOP'));
          // Two servers of three must be enough.
          if (servers.all.includes(victim)) await catchUp(source, replicas);
          else await sleep(random.below(300));
          await (how === 'kill' ? victim.start() : victim.signal('SIGCONT'));
          await catchUp(source, replicas);
        }
        const isLeader = ({ log }) => /new stream leader for '\$G > treering_bank'/.test(log);
        await harm(servers.all.find(isLeader), 'kill');
        for (const victim of [writer, publisher, followers[0]])
          for (const how of variantsOf(['suspend', 'kill'])) await harm(victim, how);
        await harm(random.pick(servers.all), 'suspend');
        const harms = [writer, publisher, ...followers, ...servers.all].flatMap((victim) => [
          [victim, 'kill'],
          [victim, 'suspend'],
        ]);
        for (let round = 0; round < ROUNDS; round++)
          for (const [victim, how] of random.shuffled(harms)) await harm(victim, how);

        // The old source only seems dead, and its writer goes on.
        const [promoted, other] = replicas;
        publisher.signal('SIGSTOP');
        expect(await followers[0].kill('SIGTERM')).toBe(0);
        const promotion = new Program(COMMAND, 'promote', promoted, target);
        expect([await promotion.ended, promotion.output]).toEqual([
          0,
          expect.stringContaining('is now the source'),
        ]);
        const newWriter = new Program(writerProgram, promoted);
        const newPublisher = new Program(COMMAND, 'publish', promoted, target);
        await catchUp(promoted, [other]);
        publisher.signal('SIGCONT');
        for (const _ of ['resumed', 'restarted']) {
          expect([await publisher.ended, publisher.output]).toEqual([
            3,
            expect.stringContaining('another publisher has taken over'),
          ]);
          publisher.start();
        }

        await newWriter.kill();
        expect(await newPublisher.kill('SIGTERM')).toBe(0);
        await until(() => revisionOf(other) === revisionOf(promoted));
        expect(contentsOf(readers.get(other))).toEqual(contentsOf(readers.get(promoted)));
        expect(replicas.map((file) => readers.get(file).check().problems)).toEqual([[], []]);
        expect(followers[1].output).toMatch(/At revision \d+, lag \d+ ms/);
        expect(audited.size).toBeGreaterThan(30);
      } finally {
        for (const db of readers.values()) db.close();
      }
    },
    300_000 * (1 + ROUNDS),
  );
});
