// Revisions as users name them: by number or by tag.
import { invalid, renderValue, TreeringError } from '@treering/core';
import type { Header } from '../pages/header';
import type { NodeStore } from '../pages/node-store';
import type { RevisionRoot } from '../pages/root';
import { History } from './history';

export interface RevisionInfo {
  readonly revision: number;
  /** When it was committed. */
  readonly time: Date;
  readonly tags: readonly string[];
}

/** How many revision ranges and tags an error message lists. */
const MOST_LISTED = 10;

/** The latest revision, or one that is kept or tagged. */
export function findKept(
  nodes: NodeStore,
  latest: Header,
  wanted: unknown,
): RevisionRoot | undefined {
  if (wanted === latest.revision) return latest;
  const history = new History(nodes, latest.history);
  if (typeof wanted === 'string') return history.find(wanted);
  if (typeof wanted !== 'number' || !Number.isInteger(wanted)) {
    throw invalid(`a revision is a whole number or the name of a tag, not ${renderValue(wanted)}`);
  }
  return wanted >= 0 && wanted < latest.revision ? history.find(wanted) : undefined;
}

export function listRevisions(nodes: NodeStore, latest: Header): RevisionInfo[] {
  const history = new History(nodes, latest.history);
  const found = new Map<number, RevisionInfo & { tags: string[] }>();
  const tagsOf = ({ revision, timeMs }: RevisionRoot): string[] => {
    const info = found.get(revision) ?? { revision, time: new Date(timeMs), tags: [] };
    found.set(revision, info);
    return info.tags;
  };
  for (const root of [...history.kept(), latest]) tagsOf(root);
  for (const { name, root } of history.tags()) tagsOf(root).push(name);
  return [...found.values()].sort((a: RevisionInfo, b: RevisionInfo) => a.revision - b.revision);
}

export function noSuchRevision(nodes: NodeStore, latest: Header, wanted: unknown): TreeringError {
  const revisions = listRevisions(nodes, latest);
  const spans: [number, number][] = [];
  for (const { revision } of revisions) {
    const last = spans.at(-1);
    if (last?.[1] === revision - 1) last[1] = revision;
    else spans.push([revision, revision]);
  }
  const numbers = spans.map(([from, to]: number[]) =>
    from === to ? `${from}` : `${from} to ${to}`,
  );
  const tags = revisions.flatMap(({ tags }: RevisionInfo) =>
    tags.map((tag: string) => renderValue(tag)),
  );
  const what = typeof wanted === 'string' ? 'tag' : 'revision';
  return new TreeringError(
    'NOT_FOUND',
    `${nodes.records.device.name} has no ${what} ${renderValue(wanted)}. Revisions: ${newest(numbers)}. ` +
      `Tags: ${newest(tags) || 'none'}. Keep more with keepRevisions or db.tag()`,
  );
}

function newest(items: readonly string[]): string {
  return (items.length > MOST_LISTED ? '..., ' : '') + items.slice(-MOST_LISTED).join(', ');
}
