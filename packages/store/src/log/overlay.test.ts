import { NO_BYTES, spanOf } from '@treering/core';
import { Overlay, OverlayDraft, OverlayView } from './overlay';
import { casesOf } from '@treering/testkit';
import fc from 'fast-check';

const KEYS = 600;
const keyOf = (n: number) => spanOf(Uint8Array.of(n >> 8, n & 255));
const numberOf = (bytes: Uint8Array) => bytes[0] * 256 + bytes[1];

/** Runs of keys, so that long stretches are all new, or all gone. */
const runs = fc.array(
  fc.record({
    from: fc.nat(KEYS - 1),
    count: fc.oneof(fc.nat(3), fc.nat(250)),
    stride: fc.integer({ min: 1, max: 3 }),
    isSet: fc.boolean(),
  }),
  { maxLength: 12 },
);

function* editsOf(list: { from: number; count: number; stride: number; isSet: boolean }[]) {
  for (const { from, count, stride, isSet } of list) {
    for (let key = from; key <= from + count && key < KEYS; key += stride)
      yield [key, isSet] as const;
  }
}

it('shows a tree as a sorted map with the same edits would be, and leaves earlier versions alone', () => {
  const moves = fc.array(fc.tuple(fc.constantFrom('step', 'jump', 'rank'), fc.integer()), {
    minLength: 40,
  });
  fc.assert(
    fc.property(runs, runs, runs, moves, (stored, first, second, moves) => {
      const [tree, model] = [new Overlay(NO_BYTES).edits, new Map<number, number>()];
      const { editor } = new OverlayDraft([], { nodeBytes: 256 });
      for (const [key] of editsOf(stored)) {
        editor.put(tree, keyOf(key), { ...keyOf(0), external: false });
        model.set(key, 0);
      }
      const inTree = new Set(model.keys());
      let overlay: Overlay | undefined;
      let value = 0;
      const versions = [first, second].map((list) => {
        const draft = new OverlayDraft([], { nodeBytes: 256 });
        overlay = new Overlay(NO_BYTES, overlay);
        for (const [key, isSet] of editsOf(list)) {
          if (isSet) model.set(key, ++value);
          else if (!model.delete(key)) continue;
          overlay.edit(draft, keyOf(key), isSet ? keyOf(value) : undefined, inTree.has(key));
        }
        return [new OverlayView(tree, overlay), [...model].sort(([a], [b]) => a - b)] as const;
      });

      for (const [view, expected] of versions) {
        expect(view.size).toBe(expected.length);
        const cursor = view.cursor();
        const entryAt = (position: number) => {
          const { leaf, index } = cursor.moveTo(position);
          return [numberOf(leaf.key(index)), numberOf(leaf.payload(index))];
        };
        expect(expected.map((_, position) => entryAt(position))).toEqual(expected);
        let position = 0;
        for (const [move, by] of moves) {
          if (move === 'rank') {
            const [key, orEqual] = [Math.abs(by) % KEYS, by < 0];
            position = cursor.rank(keyOf(key), orEqual);
            expect(position).toBe(expected.filter(([each]) => each < key + Number(orEqual)).length);
          } else position = Math.abs(position + (move === 'step' ? by % 3 : by));
          if (view.size > 0) expect(entryAt((position %= view.size))).toEqual(expected[position]);
        }
      }
    }),
    { numRuns: casesOf(150) },
  );
});

it('reuses the nodes that a savepoint replaced, unless a rollback or a reader may need them', () => {
  const spare = [];
  const versionAfter = (draft, earlier, key) => {
    const overlay = new Overlay(NO_BYTES, earlier);
    overlay.edit(draft, keyOf(key), keyOf(key), true);
    return overlay;
  };
  const committed = versionAfter(new OverlayDraft(spare), undefined, 0);
  const draft = new OverlayDraft(spare);
  const versions = [committed, versionAfter(draft, committed, 1)];
  const released = () => versions.map(({ edits }) => edits.root.released);
  for (const key of [2, 3]) {
    draft.beginLayer();
    versions.push(versionAfter(draft, versions.at(-1), key));
  }
  draft.mergeLayer();
  expect(released()).toEqual([false, false, true, false]);
  draft.mergeLayer();
  expect(released()).toEqual([false, true, true, false]);
  expect([spare.length, draft.replaced]).toEqual([2, [committed.edits.root]]);
});
