import { invalid, renderValue, TreeringError } from '@treering/core';
import {
  type Header,
  History,
  type Pin,
  type PinKind,
  type RevisionRoot,
  type StoreTransaction,
} from '@treering/store';
import type { RevisionInfo } from '../api/history';
import { requireName } from '../arguments';
import type { Connection } from '../scopes/connection';
import { WHOLE_CATALOG } from '../scopes/scope';

/** How many revision ranges and tags an error message lists. */
const MOST_LISTED = 10;

/** Pins the latest revision, or one that is kept, tagged, or held by a snapshot of any handle. */
export function pinRevision(connection: Connection, kind: PinKind, wanted?: number | string): Pin {
  connection.requireOpen();
  const { pins } = connection.manager;
  if (wanted === undefined) return pins.pinLatest(kind);
  const choose = (latest: Header): RevisionRoot => {
    const root =
      findKept(connection, latest, wanted) ??
      (typeof wanted === 'number' ? pins.joinable(wanted) : undefined);
    if (root === undefined) throw noSuchRevision(connection, latest, wanted);
    return root;
  };
  return connection.manager.retryIfOvertaken((): Pin => pins.pinChosen(kind, choose));
}

export function listRevisions(connection: Connection): RevisionInfo[] {
  connection.requireOpen();
  const { manager } = connection;
  return manager.retryIfOvertaken((): RevisionInfo[] => {
    const { pin, header } = manager.pinWhole();
    try {
      return revisionsOf(connection, header);
    } finally {
      manager.pins.release(pin);
    }
  });
}

/**
 * A revision that only a snapshot holds cannot be tagged. The last synced header would not know of
 * it, and so could not keep its pages for a recovery that brings the tag back.
 */
export function setTag(connection: Connection, name: string, wanted?: number | string): number {
  requireName(name, 'a tag');
  return connection.write(WHOLE_CATALOG, (_: unknown, { base, tags }: StoreTransaction): number => {
    const root = findKept(connection, base, wanted ?? base.revision);
    if (root === undefined) throw noSuchRevision(connection, base, wanted);
    tags.set(name, root);
    return root.revision;
  });
}

export function removeTag(connection: Connection, name: string): boolean {
  requireName(name, 'a tag');
  return connection.write(
    WHOLE_CATALOG,
    (_: unknown, { base, tags }: StoreTransaction): boolean => {
      const exists = findKept(connection, base, name) !== undefined;
      if (exists) tags.set(name, undefined);
      return exists;
    },
  );
}

function findKept(
  connection: Connection,
  latest: Header,
  wanted: unknown,
): RevisionRoot | undefined {
  if (wanted === latest.revision) return latest;
  const history = new History(connection.manager.nodes, latest.history);
  if (typeof wanted === 'string') return history.find(wanted);
  if (typeof wanted !== 'number' || !Number.isInteger(wanted)) {
    throw invalid(`a revision is a whole number or the name of a tag, not ${renderValue(wanted)}`);
  }
  return wanted >= 0 && wanted < latest.revision ? history.find(wanted) : undefined;
}

function revisionsOf(connection: Connection, latest: Header): RevisionInfo[] {
  const history = new History(connection.manager.nodes, latest.history);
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

function noSuchRevision(connection: Connection, latest: Header, wanted: unknown): TreeringError {
  const revisions = revisionsOf(connection, latest);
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
    `${connection.name} has no ${what} ${renderValue(wanted)}. Revisions: ${newest(numbers)}. ` +
      `Tags: ${newest(tags) || 'none'}. Keep more with keepRevisions or db.tag()`,
  );
}

function newest(items: readonly string[]): string {
  return (items.length > MOST_LISTED ? '..., ' : '') + items.slice(-MOST_LISTED).join(', ');
}
