// VitePress finds links to missing pages. This also finds missing anchors and images, links that
// forget the base path, and pages or figures that nothing leads to.
import fs from 'node:fs';
import path from 'node:path';
import { root } from '../npm.mjs';
import { docs, filesIn, read } from './pages.mjs';

const ORIGIN = 'http://site.invalid';

const attributes = (html, names) =>
  [...html.matchAll(new RegExp(`<\\w[^<>]*? (?:${names})="([^"]*)"`, 'g'))].map(([, it]) => it);

function deadLinks(pages, site, base) {
  const ids = new Map([...pages].map(([page, html]) => [page, new Set(attributes(html, 'id'))]));
  function isAlive(link, page) {
    const { origin, pathname, hash } = new URL(link, ORIGIN + base + page);
    if (origin !== ORIGIN) return true;
    if (!pathname.startsWith(base)) return false;
    const target = decodeURIComponent(pathname.replace(/\/$/, '/index.html').slice(base.length));
    if (!ids.has(target)) return fs.existsSync(path.join(site, target));
    return hash === '' || ids.get(target).has(decodeURIComponent(hash.slice(1)));
  }
  return [...pages].flatMap(([page, html]) =>
    [...new Set(attributes(html, 'href|src'))]
      .filter((link) => !isAlive(link, page))
      .map((link) => `${page}: dead link ${link}`),
  );
}

function missingFromSidebar(pages, base) {
  const [sidebar] = /<aside class="VPSidebar[^]*?<\/aside>/.exec(pages.get('benchmarks.html'));
  return [...pages.keys()]
    .filter((page) => !/^(api\/|index\.|404\.)/.test(page) && !sidebar.includes(base + page))
    .map((page) => `${page} is not in docs/.vitepress/sidebar.mts`);
}

function missingFigures() {
  return filesIn(path.join(root, 'packages/bench/src/suites'), '.ts')
    .map((suite) => `figures/${suite.replace(/ts$/, 'md')}`)
    .filter((figures) => !read(docs, 'benchmarks.md').includes(figures))
    .map((figures) => `docs/benchmarks.md does not include ${figures}`);
}

function deadLinksOfReadme() {
  return [...read(root, 'README.md').matchAll(/\]\((?!\w+:)([^)#]+)/g)]
    .filter(([, file]) => !fs.existsSync(path.join(root, file)))
    .map(([, file]) => `README.md: dead link ${file}`);
}

export function checkLinks(site, base) {
  const pages = new Map(filesIn(site, '.html').map((page) => [page, read(site, page)]));
  const problems = [
    ...deadLinks(pages, site, base),
    ...missingFromSidebar(pages, base),
    ...missingFigures(),
    ...deadLinksOfReadme(),
  ];
  return { summary: `the links of ${pages.size} pages`, problems };
}
