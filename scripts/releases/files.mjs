// Has a release and the current build use the same files, in turn and at once.
import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { root } from '../npm.mjs';

const FILES = {
  plain: {},
  key: { key: new Uint8Array(32).fill(7), pageBytes: 1024, durability: 'relaxed' },
  password: { password: 'pässword', pageBytes: 16384 },
  history: { pageBytes: 512, keepRevisions: 2 },
};
const SHARED = ['plain', 'key'];
const STEPS_PER_TURN = 16;
const FEATURE_FLAGS_AT = [10, 4096 + 10];

const LOG_FLAG = 0b10;

const running = new Set();

/** A process that runs file-user.mjs on one build. */
function start(build, execArgv = []) {
  const program = path.join(root, 'scripts', 'releases', 'file-user.mjs');
  const child = fork(program, [build], { execArgv, serialization: 'advanced', timeout: 600_000 });
  const exited = once(child, 'exit');
  const user = {
    async call(name, ...args) {
      child.send([name, ...args]);
      const [reply] = await Promise.race([once(child, 'message'), exited]);
      if (reply && 'result' in Object(reply)) return reply.result;
      const who = build === root ? 'the current build' : 'the release';
      const message = `${name} in ${who}: ${reply?.stack ?? 'the process ended'}`;
      throw Object.assign(new Error(message), { code: reply?.code });
    },
    async kill() {
      child.kill('SIGKILL');
      await exited;
      running.delete(user);
    },
  };
  running.add(user);
  return user;
}

/** Each build follows the other's clean close and the other's kill. */
async function takeTurns(release, file, options, builds) {
  const users = builds.map((build) => start(build));
  const promised = { steps: 0, tags: [] };
  for (const [turn, end] of ['close', 'close', 'kill', 'kill', 'close'].entries()) {
    const [own, other] = turn % 2 ? [1, 0] : [0, 1];
    await users[own].call('open', file, options);
    promised.tags.push(await users[own].call('tagAndRestore'));
    const steps = await users[own].call('write', STEPS_PER_TURN);
    assert.ok(steps > promised.steps + STEPS_PER_TURN, 'a commit was lost at the opening');
    promised.steps = end === 'kill' ? await users[own].call('keepWriting') : steps;
    if (end === 'kill') {
      await users[own].kill();
      users[own] = start(builds[own]);
    } else await users[own].call('close', { compact: turn === 1 });

    const left = fs.readFileSync(file);
    try {
      await users[other].call('look', file, options, promised);
    } catch (error) {
      if (builds[own] !== root || end !== 'kill' || !mayRefuse(release, left, error)) throw error;
      await assert.rejects(users[other].call('open', file, options), { code: error.code });
      assert.ok(fs.readFileSync(file).equals(left), 'the release changed a file that it refused');
      // After a clean close there is no excuse.
      await users[own].call('open', file, options);
      await users[own].call('close');
      await users[other].call('look', file, options, promised);
    }
  }
  await users[1].call('backUp', file, options, `${file}.copy`);
  await users[0].call('look', `${file}.copy`, options, promised);
  for (const user of users) await user.kill();
}

function mayRefuse({ knownFlags }, bytes, error) {
  const isFlagged = FEATURE_FLAGS_AT.some((at) => bytes.readUInt16BE(at) & ~knownFlags);
  return isFlagged && error.code === 'UNSUPPORTED_VERSION';
}

async function share(file, options, builds) {
  const [first, second] = builds.map((build) => start(build));
  await first.call('open', file, options);
  await assert.rejects(second.call('open', file, options), { code: 'LOCKED' });
  await second.call('open', file, { ...options, readOnly: true });
  let steps = await first.call('write', STEPS_PER_TURN);

  // The writer would reuse and move the snapshot's pages if it did not see the other's pin.
  const pinned = await second.call('pin');
  assert.equal(pinned, steps);
  steps = await first.call('write', STEPS_PER_TURN);
  await second.call('verify', { steps, tags: [] });
  await first.call('close', { compact: true });
  await second.call('verifyPinned', pinned);
  await second.call('close');

  const both = [first, second];
  const many = { ...options, writers: 'many', lockTimeoutMs: 60_000 };
  for (const user of both) await user.call('open', file, many);
  const counts = await Promise.all(both.map((user) => user.call('write', STEPS_PER_TURN)));
  assert.equal(Math.max(...counts), steps + 2 * STEPS_PER_TURN, 'a commit was lost');
  for (const user of both) await user.call('verify', { steps: Math.max(...counts), tags: [] });

  steps = await first.call('keepWriting');
  await first.kill();
  assert.ok((await second.call('write', 1)) > steps, 'a commit of the killed writer was lost');
  await second.call('verify', { steps, tags: [] });
  await second.kill();
}

const hasLog = (bytes) => FEATURE_FLAGS_AT.some((at) => bytes.readUInt16BE(at) & LOG_FLAG);

/** A release that knows no log either sees every commit or is refused. */
async function meetLog(release, file, options) {
  const [old, killed, current] = [release.folder, root, root].map((build) => start(build));
  const logging = { ...options, log: true };
  const promised = { steps: 0, tags: [] };
  async function writeUntilLogged(user) {
    for (let left = 4 * STEPS_PER_TURN, logged = 0; logged < 3; left--) {
      assert.ok(left > 0, 'no log was started');
      promised.steps = await user.call('write', 1);
      logged = hasLog(fs.readFileSync(file)) ? logged + 1 : 0;
    }
  }
  async function requireRefused(...allOptions) {
    const before = fs.readFileSync(file);
    for (const more of allOptions) {
      const opening = old.call('open', file, { ...options, ...more });
      await assert.rejects(opening, { code: 'UNSUPPORTED_VERSION' });
    }
    assert.ok(fs.readFileSync(file).equals(before), 'the release changed a file that it refused');
  }

  await killed.call('open', file, logging);
  await writeUntilLogged(killed);
  await requireRefused({ readOnly: true });
  await killed.kill();
  await requireRefused({ readOnly: true }, {}, { writers: 'many' });

  await current.call('open', file, { ...logging, writers: 'many' });
  await current.call('verify', promised);
  await writeUntilLogged(current);
  await requireRefused({ readOnly: true }, { writers: 'many' });
  await current.call('close');
  await old.call('look', file, options, promised);

  for (const more of [{ readOnly: true }, { writers: 'many' }]) {
    await old.call('open', file, { ...options, ...more });
    await current.call('open', file, { ...logging, writers: 'many' });
    for (let left = 2 * STEPS_PER_TURN; left > 0; left--) {
      promised.steps = await current.call('write', 1);
      assert.ok(!hasLog(fs.readFileSync(file)), 'a log was started beside the release');
    }
    await old.call('verify', promised);
    await old.call('close');
    await writeUntilLogged(current);
    await current.call('close');
  }
  await old.call('look', file, options, promised);
  for (const user of [old, current]) await user.kill();
}

/** A busy reader takes leases, which a release may know nothing of. */
async function spinBeside(file, builds) {
  const VISITS = 12;
  const [writer, reader] = builds.map((build) => start(build));
  fs.writeFileSync(`${file}.count`, Uint8Array.of(0));
  await writer.call('open', file, {});
  await writer.call('write', 1);
  await writer.call('close');
  await reader.call('open', file, { readOnly: true });
  await Promise.all([reader.call('spin', file, VISITS), writer.call('visit', file, VISITS)]);
  for (const user of [writer, reader]) await user.kill();
}

/** Where either lacks the addon, version 0.1.0 and the current code cannot see each other's turns. */
async function keepApart(file, builds) {
  const BARE = ['--no-addons'];
  for (const flags of [
    [BARE, []],
    [[], BARE],
    [BARE, BARE],
  ]) {
    const [first, second] = builds.map((build, index) => start(build, flags[index]));
    await first.call('open', file, { writers: 'many' });
    for (const options of [{ writers: 'many', lockTimeoutMs: 0 }, { readOnly: true }])
      await assert.rejects(second.call('open', file, options), { code: 'LOCKED' });
    await first.call('close');
    await second.call('open', file, {});
    await second.call('close');
    for (const user of [first, second]) await user.kill();
  }
}

export async function checkFiles(release, scratch) {
  const orders = { release: [release.folder, root], current: [root, release.folder] };
  try {
    for (const [name, options] of Object.entries(FILES)) {
      const runs = Object.entries(orders).map(async ([first, builds]) => {
        const file = path.join(scratch, `${name}-${first}`);
        try {
          await takeTurns(release, `${file}-turns.db`, options, builds);
          if (SHARED.includes(name)) await share(`${file}-shared.db`, options, builds);
          if (SHARED.includes(name) && first === 'current' && !(release.knownFlags & LOG_FLAG))
            await meetLog(release, `${file}-log.db`, options);
          if (name === 'plain' && release.needsAddonToShare)
            await keepApart(`${file}-apart.db`, builds);
          if (name === 'plain') await spinBeside(`${file}-spin.db`, builds);
        } catch (error) {
          throw new Error(`The ${name} file, begun by the ${first} code: ${error.message}`);
        }
      });
      const failure = (await Promise.allSettled(runs)).find(({ reason }) => reason);
      if (failure) throw failure.reason;
    }
  } finally {
    for (const user of running) await user.kill();
  }
  return 'files pass both ways, closed, killed and shared, and no log is misread';
}
