import fc from 'fast-check';
import { renderValue } from './render';

test.each([
  ['a\n\x1b\x9b\u202e', '"a\\n\\u001b\\u009b\\u202e"'],
  [[-0, 1n, null, new Date(0)], '[-0, 1n, null, 1970-01-01T00:00:00.000Z]'],
  [
    { a: Buffer.of(1, 255), 'b c': new Map([[1, new Set([2])]]) },
    '{a: <01 ff>, "b c": Map {1 => Set {2}}}',
  ],
  [new Array(2 ** 30).fill(1, 0, 8), '[1, 1, 1, 1, 1, 1, 1, 1, …]'],
])('rendering %#', (value, text) => expect(renderValue(value)).toBe(text));

test('anything renders as one short, printable line', () => {
  const cycle = {};
  cycle.self = cycle;
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  expect(renderValue(proxy)).toBe('[unreadable]');
  const odd = fc.constantFrom(cycle, Symbol('\n'), 'x'.repeat(1e6), 1n << 100_000n, new Date(NaN));
  const anything = fc.anything({ stringUnit: 'binary', withMap: true, withTypedArray: true });
  fc.assert(
    fc.property(fc.oneof(odd, anything), (value) => {
      expect(renderValue(value)).toMatch(/^[^\p{Cc}\p{Cs}\p{Cf}]{1,121}$/u);
    }),
  );
});
