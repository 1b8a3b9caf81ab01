import type { Node } from '@treering/core';
import { Frames } from './node-store';
import fc from 'fast-check';

const FRAME_BYTES = 100;

it('never gives two nodes the same memory', () => {
  const step = fc.tuple(
    fc.constantFrom('shared', 'shared', 'private', 'recycle', 'recycle', 'dropSpare'),
    fc.nat(FRAME_BYTES + 20),
  );
  fc.assert(
    fc.property(fc.array(step, { size: 'large', maxLength: 250 }), (steps) => {
      const frames = new Frames(FRAME_BYTES);
      const marks = new Map<Node, number>();
      steps.forEach(([action, size], mark) => {
        if (action === 'dropSpare') frames.dropSpare();
        else if (action !== 'recycle') {
          const node = frames[action](size);
          expect(node.roomBytes).toBe(Math.max(size, FRAME_BYTES));
          node.bytes.fill(mark, node.start, node.end);
          marks.set(node, mark);
        } else if (marks.size > 0) {
          const node = [...marks.keys()][size % marks.size];
          marks.delete(node);
          frames.recycle(node);
          frames.recycle(node);
        }
      });
      for (const [{ bytes, start, end }, mark] of marks) {
        expect(bytes.subarray(start, end).filter((byte) => byte === mark)).toHaveLength(
          end - start,
        );
      }
    }),
  );
});

it('hands a recycled frame out again', () => {
  const frames = new Frames(FRAME_BYTES);
  frames.shared(1);
  const node = frames.shared(1);
  const { bytes, start } = node;
  frames.recycle(node);
  const next = frames.shared(1);
  expect([node.released, next.bytes === bytes, next.start]).toEqual([true, true, start]);
});
