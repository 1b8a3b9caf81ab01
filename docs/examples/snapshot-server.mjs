// A web server that lists accounts page by page while money keeps moving between them. All pages
// of one listing come from one revision, so its balances always add up.
//
//   node docs/examples/snapshot-server.mjs [port]
import { once } from 'node:events';
import { createServer } from 'node:http';
import path from 'node:path';
import { isMainThread, MessageChannel, parentPort, Worker, workerData } from 'node:worker_threads';
import { open } from 'treering';
import { inTemporaryFolder } from './temporary-folder.mjs';

const ACCOUNTS = Array.from({ length: 200 }, (_, number) => `<R&D> ${1000 + number}`);
const PAGE_ROWS = 25;
const MAX_LISTINGS = 100;
const LISTING_IDLE_MS = 60_000;

const escapeHtml = (text) => String(text).replace(/[&<>"']/g, (c) => `&#${c.charCodeAt(0)};`);

/** In a worker. It joins the revision that the main thread holds open. */
function renderPage(db, { revision, after }) {
  const snapshot = db.snapshot(revision);
  try {
    const accounts = snapshot.tree('accounts');
    const rows = [...accounts.entries({ gt: after, limit: PAGE_ROWS })];
    const last = rows.at(-1)?.[0];
    const hasMore = last !== undefined && accounts.higher(last) !== undefined;
    const next = `/?${new URLSearchParams({ revision, after: last })}`;
    return [
      `<!doctype html><title>Accounts</title><h1>Revision ${revision}</h1><table>`,
      ...rows.map(([name, balance]) => `<tr><td>${escapeHtml(name)}<td>${escapeHtml(balance)}`),
      `</table>${hasMore ? `<a href="${escapeHtml(next)}">Next</a>` : '<a href="/">Latest</a>'}`,
    ].join('\n');
  } finally {
    snapshot.close();
  }
}

function runReader() {
  const db = open(workerData, { readOnly: true });
  parentPort.on('message', ({ query, port }) => {
    try {
      port.postMessage([200, renderPage(db, query)]);
    } catch (error) {
      const status = { NOT_FOUND: 410, TOO_LARGE: 400 }[error.code] ?? 500;
      if (status === 500) console.error(error);
      port.postMessage([status, 'This page cannot be shown. <a href="/">Start again</a>']);
    }
  });
}

/** Holds a snapshot for each revision being listed, until it is idle or crowded out. */
class Listings {
  #held = new Map();

  start(db) {
    if (!this.#held.has(db.revision)) {
      if (this.#held.size === MAX_LISTINGS) this.#end(this.#held.keys().next().value);
      const snapshot = db.snapshot();
      const timer = setTimeout(() => this.#end(snapshot.revision), LISTING_IDLE_MS).unref();
      this.#held.set(snapshot.revision, { snapshot, timer });
    }
    return db.revision;
  }

  extend(revision) {
    this.#held.get(revision)?.timer.refresh();
  }

  #end(revision) {
    clearTimeout(this.#held.get(revision).timer);
    this.#held.get(revision).snapshot.close();
    this.#held.delete(revision);
  }
}

function transfer(tx) {
  const accounts = tx.tree('accounts');
  for (const amount of [-5, 5]) {
    const name = ACCOUNTS[Math.floor(Math.random() * ACCOUNTS.length)];
    accounts.set(name, accounts.get(name) + amount);
  }
}

async function runServer(folder) {
  const file = path.join(folder, 'accounts.db');
  const db = open(file, { durability: 'relaxed' });
  db.write((tx) => ACCOUNTS.forEach((name) => tx.tree('accounts').set(name, 100)));
  const readers = [0, 1].map(() => new Worker(import.meta.filename, { workerData: file }));
  const listings = new Listings();
  let requests = 0;

  async function answer(url) {
    if (url !== '/' && !url.startsWith('/?')) return [404, 'There is no such page.'];
    const parameters = new URLSearchParams(url.slice(1));
    const asked = parameters.get('revision');
    if (asked !== null && !/^\d{1,15}$/.test(asked)) return [400, 'A revision is a whole number.'];
    const revision = asked === null ? listings.start(db) : Number(asked);
    listings.extend(revision);
    const query = { revision, after: parameters.get('after') ?? '' };
    const { port1, port2: port } = new MessageChannel();
    readers[requests++ % readers.length].postMessage({ query, port }, [port]);
    const [reply] = await once(port1, 'message');
    port1.close();
    return reply;
  }

  const server = createServer(async (request, response) => {
    const [status, html] = await answer(request.url);
    response.writeHead(status, { 'content-type': 'text/html; charset=utf-8' }).end(html);
  });
  const transfers = setInterval(() => db.write(transfer), 5);
  try {
    await once(server.listen(Number(process.argv[2] ?? 0), '127.0.0.1'), 'listening');
    console.log(`Listening on http://127.0.0.1:${server.address().port}/ until Ctrl+C`);
    await Promise.race([once(process, 'SIGINT'), once(process, 'SIGTERM')]);
  } finally {
    clearInterval(transfers);
    server.close().closeAllConnections();
    await Promise.all(readers.map((reader) => reader.terminate()));
    db.close();
  }
}

if (isMainThread) await inTemporaryFolder(runServer);
else runReader();
