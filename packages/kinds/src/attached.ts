// Indexes and deadlines are ordinary collections, attached to their owner by their names.
import { corrupt, renderValue } from '@treering/core';
import { ATTACHED } from '@treering/store';

/** What an attached collection holds for its owner. */
export type Part = ['declarations'] | ['deadlines'] | ['schedule'] | ['index', name: string];

export function attachedName(owner: string, ...part: Part): string {
  return ATTACHED + JSON.stringify([owner, ...part]);
}

export function isAttached(name: string): boolean {
  return name.startsWith(ATTACHED);
}

/** The user's collection that this one is, or is attached to. */
export function ownerOf(name: string): string {
  return isAttached(name) ? parseName(name)[0] : name;
}

/** As a message names it, such as: the index "email" of "users" */
export function labelOf(name: string): string {
  if (!isAttached(name)) return `the collection ${renderValue(name)}`;
  const [owner, part, ...index] = parseName(name);
  return `the ${[part, ...index.map((text: string) => renderValue(text))].join(' ')} of ${renderValue(owner)}`;
}

/** For a list of collections: a user's name as it is, and any other as its label. */
export function shownName(name: string): string {
  return isAttached(name) ? labelOf(name) : name;
}

function parseName(name: string): string[] {
  try {
    const parts: unknown = JSON.parse(name.slice(ATTACHED.length));
    if (Array.isArray(parts) && typeof parts[0] === 'string') return parts.map(String);
  } catch {
    // It is reported below.
  }
  throw corrupt(`the name ${renderValue(name)} in the catalog is malformed`);
}
