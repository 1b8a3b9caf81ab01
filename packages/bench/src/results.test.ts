import { atLeast, atMost, formatNumber, Results } from './results';

const runs = (...rates) => rates.map((rate) => ({ rate }));
const results = new Results(1, { odd: runs(900, 1100, 1000), even: runs(100, 400, 200, 300) });

test('medians, spreads and ratios', () => {
  expect(results.cell('odd', 'rate')).toBe('1,000 ±10%');
  expect(results.median('even', 'rate')).toBe(250);
  expect(results.ratio('odd', 'even', 'rate')).toBe(4);
});

test('what was not measured is absent, and is neither met nor missed', () => {
  expect(results.cell('odd', 'other')).toBe('-');
  expect(atLeast(results.ratio('odd', 'other', 'rate'), 2)).toBe('≥ 2');
});

test('a target is judged before rounding', () => {
  expect([atLeast(1.9999, 2), atLeast(2, 2)]).toEqual(['≥ 2: missed', '≥ 2: met']);
  expect(atMost(125.01, 125, 'MB')).toBe('≤ 125 MB: missed');
});

test('numbers keep three digits', () => {
  const texts = [0.01234, 9876, 12_345, 999_999].map(formatNumber);
  expect(texts).toEqual(['0.0123', '9,880', '12.3k', '1M']);
});
