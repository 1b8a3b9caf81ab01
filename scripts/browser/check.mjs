// Weighs the browser build, and uses treering/opfs in Chromium with a profile on disk.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { gzipSync } from 'node:zlib';
import { buildSync } from 'esbuild';
import { chromium } from 'playwright-core';
import { open } from 'treering';
import { launchOptions, serve } from '../docs/browser.mjs';
import { root } from '../npm.mjs';

const BUNDLING = { bundle: true, minify: true, format: 'esm', platform: 'browser' };
/** Programs that use one tree, and the most that each may weigh in kB, minified and gzipped. */
const BUDGETS = [
  [`import { open } from 'treering'; open().tree('t').set(1, 1);`, 110],
  [`import { openOpfs } from 'treering/opfs'; (await openOpfs('a')).tree('t').set(1, 1);`, 110],
  [`import { BTree } from 'treering/core'; new BTree().set(1, 1);`, 30],
];
const TIMEOUT_MS = 180_000;

for (const [contents, budget] of BUDGETS) {
  const stdin = { contents, resolveDir: root };
  const [bundle] = buildSync({ ...BUNDLING, stdin, write: false }).outputFiles;
  const weight = gzipSync(bundle.contents, { level: 9 }).length / 1000;
  console.log(`${weight.toFixed(1).padStart(5)} kB gzipped: ${contents}`);
  assert.ok(weight <= budget, `The budget for that bundle is ${budget} kB.`);
}

const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'treering-browser-'));
const site = path.join(folder, 'site');
const entryPoints = ['page', 'worker'].map((name) =>
  path.join(root, `scripts/browser/${name}.mjs`),
);
buildSync({ ...BUNDLING, entryPoints, outdir: site });
fs.writeFileSync(path.join(site, 'index.html'), '<script type="module" src="page.js"></script>');

const server = await serve(site, '/');
const origin = `http://127.0.0.1:${server.address().port}`;
// Playwright's usual contexts are incognito, where Chromium keeps the files in memory.
const launch = () =>
  chromium.launchPersistentContext(path.join(folder, 'profile'), launchOptions());
let browser;

async function newTab() {
  const page = await browser.newPage();
  await page.goto(origin);
  const call = async (...message) => {
    const { result, error } = await page.evaluate((data) => tab.call(data), message);
    if (error) throw Object.assign(new Error(error.message), error);
    return result;
  };
  const expectNotes = async (count) =>
    assert.deepEqual(await call('audit'), { notes: count, total: count, problems: [] });
  return { page, call, expectNotes };
}

/* global tab */
const CHECKS = {
  async 'commits outlast a reload and a restart of the browser'({ page, call, expectNotes }) {
    await call('open', 'reload.db');
    await call('add');
    await call('addAsync');
    await page.reload();
    await call('open', 'reload.db', { create: false });
    await expectNotes(2);
    await call('add');
    await browser.close();
    browser = await launch();
    const later = await newTab();
    await later.call('open', 'reload.db');
    await later.expectNotes(3);
  },

  async 'a worker that is terminated while it commits loses nothing'({ page, call, expectNotes }) {
    let count = 0;
    for (const durability of ['full', 'relaxed']) {
      await call('open', 'terminated.db', { durability });
      await page.evaluate(() => void tab.call(['addForever']));
      await page.waitForFunction((least) => tab.acknowledged > least, count + 30);
      const acknowledged = await page.evaluate(() => (tab.terminate(), tab.acknowledged));
      await call('open', 'terminated.db', { lockTimeoutMs: 30_000 });
      count = (await call('audit')).notes;
      assert.ok(count >= acknowledged, `${acknowledged} were acknowledged, and ${count} are left`);
      await expectNotes(count);
      await call('close');
    }
  },

  async 'a second tab is refused, or waits for the first'(first) {
    const second = await newTab();
    await first.call('open', 'tabs.db');
    for (const options of [{ lockTimeoutMs: 0 }, { lockTimeoutMs: 50, readOnly: true }])
      await assert.rejects(second.call('open', 'tabs.db', options), { code: 'LOCKED' });
    const waiting = second.call('open', 'tabs.db', { lockTimeoutMs: Infinity });
    await first.call('add');
    await first.page.close();
    await waiting;
    await second.expectNotes(1);
    await second.call('close');
    await second.call('open', 'tabs.db', { lockTimeoutMs: 0, readOnly: true });
    await assert.rejects(second.call('add'), { code: 'READ_ONLY' });
  },

  async 'a file goes to Node and back'({ call, expectNotes }) {
    await call('open', 'carried.db');
    await call('add');
    const note = await call('note', 1);
    await call('close');
    const file = path.join(folder, 'carried.db');
    fs.writeFileSync(file, Uint8Array.from(await call('readFile', 'carried.db')));
    const db = open(file);
    assert.deepEqual([db.recovery, db.check().problems], [undefined, []]);
    assert.equal(db.tree('notes').get(1), note);
    db.tree('notes').set(2, `${note} from Node`);
    db.hashMap('totals').set('notes', { count: 2 });
    db.close();
    await call('writeFile', 'returned.db', [...fs.readFileSync(file)]);
    await call('open', 'returned.db');
    await expectNotes(2);
    assert.equal(await call('note', 2), `${note} from Node`);
  },

  async 'a full quota is IO, and compaction gives space back'({ page, call, expectNotes }) {
    const session = await browser.newCDPSession(page);
    const { usage } = await session.send('Storage.getUsageAndQuota', { origin });
    await session.send('Storage.overrideQuotaForOrigin', { origin, quotaSize: usage + 20e6 });
    await call('open', 'quota.db');
    await call('add');
    await call('fill', 5e6);
    await assert.rejects(call('fill', 50e6), { code: 'IO', message: /space|quota/i });
    await assert.rejects(call('add'), { code: 'IO' });
    await expectNotes(1);
    await call('close');
    await call('open', 'quota.db');
    assert.ok((await call('shrink')) < 1e6);
    await call('add');
    await expectNotes(2);
  },

  async 'what cannot work is refused'({ page, call }) {
    assert.equal(await page.evaluate(() => tab.openHere()), 'INVALID');
    await assert.rejects(call('open', 'missing.db', { create: false }), { code: 'NOT_FOUND' });
    await call('open', 'missing.db');
    await assert.rejects(call('backup'), { code: 'INVALID', message: /toBytes/ });
  },
};

// Closing the browser fails whichever call is waiting.
setTimeout(() => browser.close(), TIMEOUT_MS).unref();
try {
  browser = await launch();
  for (const [name, check] of Object.entries(CHECKS)) {
    await check(await newTab());
    console.log(`ok      ${name}`);
  }
} finally {
  await browser?.close();
  server.close();
  fs.rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
}
