// Every call that waits or lets the event loop run, for a program whose timers never fire.
import { join } from 'node:path';
import { codecs, defaultHost, open, salvage, type TreeringError } from '@treering/db';
import { TreeringLevel } from '@treering/level';

async function* entries(count: number): AsyncGenerator<[number, string]> {
  for (let key = 0; key < count; key++) {
    // Uses up a slice, so that the load has to pause.
    if (key % 1000 === 0) defaultHost.sleep(11);
    yield [key, 'x'.repeat(100)];
  }
}

async function* pieces() {
  for (let count = 0; count < 2; count++) yield (defaultHost.sleep(11), new Uint8Array(100_000));
}

export async function runLongTasks(folder: string) {
  const path = join(folder, 'app.db');
  const [db, other] = [30_000, 5].map((lockTimeoutMs) =>
    open(path, { writers: 'many', durability: 'relaxed', lockTimeoutMs }),
  );
  const tree = db.tree('t');
  const loaded = await tree.load(entries(3000));
  tree.deleteRange({ lt: 2500 });

  const files = db.tree('files', { value: codecs.bytes });
  await files.setStream('f', pieces());
  let streamed = 0;
  for await (const piece of files.getStream('f')!) streamed += (defaultHost.sleep(3), piece.length);

  // Compaction waits a while for this reader, by the clock.
  const snapshot = db.snapshot();
  await db.compact();
  snapshot.close();
  await db.backup(join(folder, 'backup.db'));
  const copy = open();
  await salvage(join(folder, 'backup.db'), (_, fill) => fill(copy));
  const salvaged = copy.tree('t').size;
  copy.close();

  const taking = db.deque('jobs').take();
  await other.deque('jobs').offer('job');
  const taken = await taking;

  const tx = db.begin();
  const refusals = [await other.writeAsync(() => {}).catch(({ code }) => code)];
  try {
    other.write(() => {});
  } catch (error) {
    refusals.push((error as TreeringError).code);
  }
  tx.rollback();

  const first = db.writeAsync((tx) => void tree.in(tx).set('first', 1));
  await db.writeAsync(() => first);

  await new Promise((resolve) => {
    db.watch(resolve);
    other.tree('t').set('watched', 1);
  });
  await Promise.all([db.closeAsync(), other.closeAsync()]);

  const level = new TreeringLevel(join(folder, 'level'));
  // To open by itself, abstract-level uses the queueMicrotask that jest replaces.
  await level.open();
  await level.put('key', 'value');
  let reads = 0;
  while (reads < 1100 && (await level.get('key')) === 'value') reads++;
  await level.close();
  return [loaded, streamed, salvaged, taken, ...refusals, reads].join();
}
