// Machines, processes and a network in which one seed decides every step.
import { setImmediate } from 'node:timers/promises';
import { TreeringError } from '@treering/core';
import { defaultHost, type Host } from '@treering/store';
import { PeerHub, type Random, SimulatedDisk, type SimulatedPeers } from '@treering/testkit';
import type { Transport } from '../transports/transport';

export interface File {
  readonly disk: SimulatedDisk;
  readonly hub: PeerHub;
}

export class World {
  readonly random: Random;
  readonly files = new Map<string, File>();
  readonly changesets = new Map<number, Uint8Array>();
  readonly bundles = new Map<string, Map<number, Uint8Array>>();
  last = 0;
  clockMs = 1e12;
  /** How often a call to the target fails, before or after it has had its effect. */
  failureOdds = 0;
  waiting: [Process, () => void][] = [];

  constructor(random: Random) {
    this.random = random;
  }

  newFile(bytes?: Uint8Array): File {
    return { disk: new SimulatedDisk(this.random.uint32(), bytes), hub: new PeerHub() };
  }

  /** Lets one of the processes that wait go on, until it waits again. */
  async step(): Promise<void> {
    this.clockMs += this.random.below(20);
    const index = this.random.below(this.waiting.length);
    this.waiting.splice(index, 1)[0]?.[1]();
    await setImmediate();
  }
}

export class Process {
  readonly host: Host;
  isDead = false;
  readonly #world: World;
  readonly #peers: SimulatedPeers[] = [];

  constructor(world: World) {
    this.#world = world;
    this.host = {
      ...defaultHost,
      time: () => Math.floor(world.clockMs),
      // Time passes in the middle of work too, which makes it pause there.
      now: () => (world.clockMs += 0.05),
      randomBytes: (count) => world.random.bytes(count),
      pause: () => this.#turn(),
      every: () => ({ cancel() {}, unref() {} }),
      warn() {},
      resolvePath: (path) => path,
      openFile: (path, { readOnly, create }) => {
        if (create && !world.files.has(path)) world.files.set(path, world.newFile());
        const file = world.files.get(path);
        if (!file || this.isDead) throw new TreeringError('NOT_FOUND', `${path} does not exist`);
        const peers = file.hub.connect();
        this.#peers.push(peers);
        return { device: file.disk.open({ readOnly }), peers };
      },
      removeFile: (path) => void (this.isDead || world.files.delete(path)),
      stageFile: (path) => {
        const file = world.newFile();
        const publish = () => {
          file.disk.open().sync();
          if (!this.isDead) world.files.set(path, file);
        };
        return { device: file.disk.open(), publish, discard() {} };
      },
    };
  }

  /** It never runs again, so it cleans nothing up. */
  kill(): void {
    this.isDead = true;
    for (const peers of this.#peers) peers.kill();
    this.#world.waiting = this.#world.waiting.filter(([process]) => process !== this);
  }

  readonly connect = (): Transport => {
    const world = this.#world;
    const { changesets, bundles } = world;
    const remote =
      <A extends unknown[], T>(effect: (...args: A) => T) =>
      async (...args: A): Promise<T> => {
        await this.#travel();
        const result = effect(...args);
        await this.#travel();
        return result;
      };
    return {
      name: 'the target',
      intervalMs: 20,
      last: remote(() => world.last),
      read: remote((number) => changesets.get(number)),
      append: remote((number, bytes) => {
        if (number !== world.last + 1) return false;
        changesets.set(++world.last, bytes);
        return true;
      }),
      trim: remote((end) => {
        for (const number of changesets.keys()) if (number < end) changesets.delete(number);
        return 'done' as const;
      }),
      putPart: remote((name, index, bytes) => {
        bundles.set(name, (bundles.get(name) ?? new Map()).set(index, bytes));
      }),
      readPart: remote((name, index) => bundles.get(name)?.get(index)),
      bundles: remote(() => [...bundles.keys()]),
      removeBundle: remote((name) => (bundles.delete(name) ? 'more' : 'done')),
      listen() {},
      async close() {},
    };
  };

  #turn(): Promise<void> {
    return new Promise((resolve) => {
      if (!this.isDead) this.#world.waiting.push([this, resolve]);
    });
  }

  async #travel(): Promise<void> {
    await this.#turn();
    const { random, failureOdds } = this.#world;
    if (random.chance(failureOdds)) throw new TreeringError('IO', 'the network is down');
  }
}
