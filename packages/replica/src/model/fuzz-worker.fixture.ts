// Forges one changeset, base, receipt or folder, and has a follower and a publisher read it.
/* eslint-disable @typescript-eslint/no-explicit-any -- It forges any field, whatever its type. */
import assert from 'node:assert';
import fs from 'node:fs';
import { inspect } from 'node:util';
import { type ByteSpan, spanOf, TreeringError } from '@treering/core';
import { type Database, openOn, scopeOf, type Problem } from '@treering/db';
import { managerOf } from '@treering/store/records';
import { Random } from '@treering/testkit';
import { contentsOf, edit, reshape } from '../contents.fixture';
import { bundleName } from '../feed/feed';
import {
  type Changeset,
  decodeChangeset,
  encodeChangeset,
  PART,
  partHead,
} from '../format/changeset';
import { type EditVisitor, EditWriter, readEdits } from '../format/edits';
import { Envelopes, hashOf, sha256 } from '../format/envelope';
import { startFollower, startPublisher } from '../start';
import { FolderTransport } from '../transports/folder';
import { Process, World } from './world.fixture';

const LAST = 5;
const NUMBERS = [0, 1, 2, 127, 128, 2 ** 16, 2 ** 31, 2 ** 32 - 1, 2 ** 48 - 1];
/** No follower can know what entries mean, so a forger may have it store nonsense. */
const isOfContent = ({ kind, page }: Problem): boolean =>
  ['encoding', 'order', 'revision'].includes(kind) || (kind === 'structure' && page === 0);
const ONCE = { once: true, onWarning() {} };

class Machine {
  readonly world: World;
  readonly process: Process;
  readonly envelopes: Envelopes;

  constructor(random: Random) {
    this.world = new World(random);
    this.process = new Process(this.world);
    this.process.host.pause = async () => {};
    this.envelopes = new Envelopes(this.process.host, undefined);
  }

  open(path: string): Database {
    const file = this.process.host.openFile(path, { create: true, readOnly: false });
    const db = openOn(file, { pageBytes: 512 }, this.process.host);
    Object.assign(managerOf(scopeOf(db)!.store).options, { path });
    return db;
  }

  /** Lets the target answer, and says whether the work was refused. */
  async isRefused({ done }: { done: Promise<void> }): Promise<boolean> {
    let isOver = false;
    done.catch(() => {}).finally(() => (isOver = true));
    while (!isOver) await this.world.step();
    return done.then(
      () => false,
      (error) => error instanceof TreeringError || Promise.reject(error),
    );
  }

  publish(db: Database, newBase = false): Promise<boolean> {
    const options = { ...ONCE, newBase, retainMs: Infinity };
    return this.isRefused(startPublisher(scopeOf(db)!.store, this.process.connect, options));
  }

  bytesOf(path: string): Uint8Array {
    const device = this.world.files.get(path)!.disk.open();
    const bytes = new Uint8Array(device.size());
    device.read(bytes, 0);
    return bytes;
  }
}

/** A feed with a base at its end, and the contents and the receipt after each changeset. */
async function makeSample(seed: number) {
  const random = new Random(seed);
  const machine = new Machine(random);
  const db = machine.open('source');
  const [truth, receipts]: [unknown[], [string, Uint8Array][]] = [[], []];
  for (let number = 1; number <= LAST; number++) {
    db.write((tx) => {
      if (number > 2) reshape(tx, random);
      for (let count = 0; count < 12; count++) edit(tx, random, count > 1);
    });
    assert(!(await machine.publish(db, number === LAST)));
    const name = [...machine.world.files.keys()].find((path) => path.includes('receipt'))!;
    truth[db.revision] = contentsOf(db);
    receipts[number] = [name, machine.bytesOf(name)];
  }
  db.close();
  return { ...machine.world, truth, receipts, source: machine.bytesOf('source') };
}

function forgeBytes(bytes: Uint8Array, random: Random): Uint8Array {
  const at = random.below(Math.min(bytes.length, random.pick([150, Infinity])) + 1);
  const put = random.pick([
    [],
    [0],
    [255, 255, 255, 255, 15],
    [255, 255, 255, 127],
    random.bytes(1),
  ]);
  const cut = random.pick([0, 1, 1, put.length, Infinity]);
  return Buffer.concat([bytes.subarray(0, at), Uint8Array.from(put), bytes.subarray(at + cut)]);
}

function forgeValue(value: any, random: Random): any {
  if (typeof value === 'number') return random.pick([...NUMBERS, value + 1, Math.abs(value - 1)]);
  if (typeof value === 'boolean') return !value;
  if (typeof value === 'string')
    return random.pick(['', 't0', 'hashMap', 'tree', 'deque', 'table']);
  if (value === undefined || value instanceof Uint8Array)
    return random.pick([
      random.bytes(random.pick([0, 1, 40, 70_000])),
      forgeBytes(value ?? random.bytes(4), random),
    ]);
  const field = random.pick(Object.keys(value));
  return { ...value, [field]: forgeValue(value[field], random) };
}

function forgeEdits(edits: Uint8Array, random: Random): Uint8Array {
  if (random.chance(0.2)) return forgeBytes(edits, random);
  const calls: [keyof EditVisitor, ...any[]][] = [];
  const copy = ({ bytes, length }: ByteSpan) => bytes.slice(0, length);
  readEdits(edits, {
    take: (name) => calls.push(['take', name]),
    begin: (section) => calls.push(['begin', section]),
    keep: (count) => calls.push(['keep', count]),
    drop: (count) => calls.push(['drop', count]),
    chunk: (bytes) => calls.push(['chunk', copy(bytes)]),
    add: (key, value) => calls.push(['add', copy(key), copy(value)]),
  });
  const kind = random.pick([...new Set(calls.map(([name]) => name))]);
  const call = random.pick(calls.filter(([name]) => name === kind));
  const [at, choice, argument] = [
    calls.indexOf(call),
    random.below(6),
    random.between(1, call.length - 1),
  ];
  if (choice <= 1) calls.splice(at, 1);
  if (choice === 1 || choice === 2) calls.splice(Math.max(at + random.between(-3, 3), 0), 0, call);
  if (choice > 2) call[argument] = forgeValue(call[argument], random);
  const out = new EditWriter();
  for (const [name, first, second] of calls) {
    if (name === 'add') out.add(spanOf(first), second);
    else out[name](first as never);
  }
  return out.takeBatch();
}

/** With its edits in one part, or in none. */
function forgeChangeset(
  { world, envelopes }: Machine,
  stored: Uint8Array,
  random: Random,
): Changeset {
  const head: any = decodeChangeset(envelopes, stored, 'it');
  const parts = Array.from({ length: head.partCount }, (_, index) => {
    return envelopes.unwrap(PART, world.bundles.get(bundleName(head))!.get(index + 1)!, 'it').body;
  });
  const [isInHead, isInPart] = [random.chance(0.2), random.chance(0.3)];
  const sound = Buffer.concat([...parts, head.edits]);
  const edits = isInHead ? sound : forgeEdits(sound, random);
  const [part, zeros] = [envelopes.wrap(PART, partHead(head.bundle, 1), edits), new Uint8Array(32)];
  head.partCount = Number(isInPart);
  head.partsHash = isInPart ? sha256(zeros, hashOf(part)) : zeros;
  const field = random.pick(Object.keys(head).filter((name) => typeof head[name] === 'number'));
  if (isInHead) head[field] = forgeValue(head[field], random);
  world.bundles.set(bundleName(head), new Map([[1, part]]));
  return encodeChangeset(envelopes, head, isInPart ? new Uint8Array(0) : edits);
}

async function forgeFolder({ world }: Machine, folder: string, random: Random) {
  fs.rmSync(folder, { recursive: true, force: true });
  const put = (name: string, bytes: Uint8Array): void => {
    fs.mkdirSync(`${folder}/${name}`.replace(/[^/]*$/, ''), { recursive: true });
    fs.writeFileSync(`${folder}/${name}`, bytes);
  };
  const changeset = (number: number, shelf = 0) =>
    `changes/${String(shelf).padStart(9, '0')}/${String(number).padStart(12, '0')}.changeset`;
  const files = new Map([...world.changesets].map(([number, bytes]) => [changeset(number), bytes]));
  for (const [name, parts] of world.bundles)
    for (const [index, bytes] of parts) files.set(`bundles/${name}/${index}.part`, bytes);
  const [name, bytes] = random.pick([...files]);
  files.delete(name);
  const strays = [
    changeset(0),
    changeset(1e12 - 1),
    changeset(2, 7),
    'changes/000000001',
    'bundles/999999999999-a-base/0.part',
    'bundles/000000000003-a-base',
  ];
  files.set(random.pick([`${name}/inside`, ...strays]), bytes);
  for (const [path, content] of files) put(path, content);
}

let sample: ReturnType<typeof makeSample> | undefined;

async function run(seed: number, index: number, folder: string): Promise<boolean> {
  const { changesets, bundles, truth, receipts, source } = await (sample ??= makeSample(seed));
  const random = new Random(seed * 2 ** 20 + index);
  const machine = new Machine(random);
  const { world, process } = machine;
  const what = ['changeset', 'changeset', 'changeset', 'base', 'receipt', 'folder'][index % 6];
  const last = (world.last = what === 'changeset' ? random.between(1, LAST) : LAST);
  for (const [number, bytes] of changesets) if (number <= last) world.changesets.set(number, bytes);
  for (const [name, parts] of bundles)
    if (what !== 'changeset' || !name.endsWith('base')) world.bundles.set(name, new Map(parts));
  const [receiptName, soundReceipt] = receipts[Math.max(last - random.below(3), 1)];
  let receipt = soundReceipt;

  if (what === 'changeset')
    world.changesets.set(last, forgeChangeset(machine, changesets.get(last)!, random).stored);
  else if (what === 'base') {
    const name = [...bundles.keys()].find((each) => each.endsWith('base'))!;
    const base = forgeChangeset(machine, bundles.get(name)!.get(0)!, random);
    world.bundles.get(bundleName(base))!.set(0, base.stored);
  } else if (what === 'receipt') {
    const content = forgeBytes(receipt.subarray(0, -32), random);
    receipt = Buffer.concat([content, sha256(content)]);
  } else await forgeFolder(machine, folder, random);

  world.files.set('source', world.newFile(source));
  world.files.set(receiptName, world.newFile(receipt));
  const publish = () => machine.publish(machine.open('source'));
  const connect = what === 'folder' ? () => new FolderTransport(folder) : process.connect;
  const isTurnedAway = what === 'receipt' && (await publish());
  const isRefused = await machine.isRefused(startFollower(process.host, 'replica', connect, ONCE));
  if (world.files.has('replica')) {
    const replica = machine.open('replica');
    const isForged = !isRefused && (what === 'changeset' || what === 'base');
    const { problems } = replica.check();
    assert.deepEqual(
      problems.filter((problem) => !isForged || !isOfContent(problem)),
      [],
    );
    if (!isForged) assert.deepEqual(contentsOf(replica), truth[replica.revision]);
  } else assert(isRefused);
  if (what === 'changeset' || what === 'base') await publish();
  return isRefused || isTurnedAway;
}

process.on('message', ({ seed, index, path }: { seed: number; index: number; path: string }) => {
  run(seed, index, path).then(
    (isNoticed) => process.send!({ isNoticed }),
    (error) => process.send!({ failure: `a feed: ${inspect(error).slice(0, 600)}` }),
  );
});
