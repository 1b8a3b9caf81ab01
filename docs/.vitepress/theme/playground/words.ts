import type { Edit } from './sandbox';

export const TREES: string[] = (
  'oak elm fir ash yew pine lime teak alder birch cedar hazel larch maple olive rowan ' +
  'aspen beech holly plum pear fig palm willow spruce walnut poplar cherry acacia bay ' +
  'ebony ginkgo juniper laurel mango nutmeg quince redwood sumac thuja almond baobab'
).split(' ');

/** Names of trees that are not among `taken`, numbered once the plain names run out. */
export function freshWords(taken: string[], count: number): string[] {
  const words: string[] = [];
  for (let index = 0; words.length < count; index++) {
    const word = TREES[index % TREES.length] + (Math.floor(index / TREES.length) || '');
    if (!taken.includes(word)) words.push(word);
  }
  return words;
}

export function describeEdits(edits: Edit[]): string {
  const named = edits.slice(0, 3).map(({ action, key }) => `${action} “${key}”`);
  const more = edits.length - named.length;
  return named.join(', ') + (more > 0 ? ` and ${more} more` : '');
}
