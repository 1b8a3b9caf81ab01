import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import path from 'node:path';
import { chromium } from 'playwright-core';
import { filesIn } from './pages.mjs';

const TYPES = {
  '.html': 'text/html; charset=utf-8',
  '.js': 'text/javascript',
  '.css': 'text/css',
  '.svg': 'image/svg+xml',
};

function findChromium() {
  const folders = process.env.PATH.split(path.delimiter);
  const candidates = ['google-chrome', 'chromium', 'chromium-browser'].flatMap((name) =>
    folders.map((folder) => path.join(folder, name)),
  );
  const found = process.env.CHROMIUM ?? candidates.find((file) => fs.existsSync(file));
  if (!found) throw new Error('Put chromium on PATH, or set CHROMIUM to a Chrome executable.');
  return found;
}

export function launchOptions() {
  return { executablePath: findChromium(), args: ['--disable-gpu', '--disable-quic'] };
}

/** Serves a built site on loopback only, which `vitepress preview` cannot be told to do. */
export async function serve(site, base) {
  const files = new Map(filesIn(site, '').map((name) => [base + name, path.join(site, name)]));
  const server = http.createServer((request, response) => {
    const file = files.get(request.url.replace(/\?.*/, '').replace(/\/$/, '/index.html'));
    if (!file || !fs.statSync(file).isFile()) return response.writeHead(404).end();
    response.setHeader('content-type', TYPES[path.extname(file)] ?? 'application/octet-stream');
    response.end(fs.readFileSync(file));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return server;
}

/** Calls `work` with a headless browser and the address of the site. */
export async function withBrowser(site, base, work) {
  const server = await serve(site, base);
  let browser;
  try {
    browser = await chromium.launch(launchOptions());
    return await work(browser, `http://127.0.0.1:${server.address().port}${base}`);
  } finally {
    await browser?.close();
    server.close();
  }
}
