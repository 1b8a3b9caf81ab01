import fs from 'node:fs';
import path from 'node:path';
import type { DefaultTheme } from 'vitepress';

type Item = DefaultTheme.SidebarItem;

/** The reading order. `check:docs` fails on a page that is not here. */
const SECTIONS: Record<string, string[]> = {
  Start: [
    'guide/quick-start',
    'guide/comparison',
    'guide/moving-in',
    'guide/upgrading',
    'benchmarks',
    'playground',
  ],
  Guide: within('guide', [
    'opening',
    'transactions',
    'concurrent-readers',
    'history',
    'keys-and-codecs',
    'durability',
    'upkeep',
    'replicas',
    'deployment',
    'encryption',
    'browser',
  ]),
  Data: within('guide', [
    'collections',
    'indexes',
    'expiry',
    'tables',
    'hash-maps',
    'deques',
    'large-values',
  ]),
  Tools: within('guide', ['command-line', 'level', 'keyv', 'persistent-tree', 'inspecting']),
  Examples: within('examples', [
    'service',
    'word-index',
    'snapshot-server',
    'undo',
    'zipped-data',
    'directory',
  ]),
  Internals: within('internals', [
    'overview',
    'b-tree',
    'h-tree',
    'attached',
    'commit',
    'page-reuse',
    'log',
    'pins',
    'leases',
    'locks',
    'write-queue',
    'compaction',
    'replication',
    'checking',
    'disk',
    'testing',
  ]),
  Formats: within('internals', [
    'format',
    'encodings',
    'pair-encoding',
    'encryption',
    'changesets',
  ]),
};

function within(folder: string, names: string[]): string[] {
  return names.map((name) => `${folder}/${name}`);
}

export function manualSidebar(docs: string): Item[] {
  const item = (page: string): Item => ({
    text: /^# (.+)$/m.exec(fs.readFileSync(path.join(docs, `${page}.md`), 'utf8'))?.[1],
    link: `/${page}`,
  });
  return Object.entries(SECTIONS).map(([text, pages]) => ({
    text,
    collapsed: false,
    items: pages.map(item),
  }));
}

/** scripts/docs/api.mjs writes this beside the pages. */
export function apiSidebar(docs: string): Item[] {
  return JSON.parse(fs.readFileSync(path.join(docs, 'api/sidebar.json'), 'utf8'));
}
