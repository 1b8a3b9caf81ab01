import { Random } from './random';

test('a seed or a clone replays, and another seed does not', () => {
  const random = new Random(5);
  expect(random.bytes(16)).toEqual(new Random(5).bytes(16));
  expect(random.clone().bytes(16)).toEqual(random.bytes(16));
  const firsts = [5, 6, -5, 2 ** 32 + 5].map((seed) => new Random(seed).uint32());
  expect(new Set(firsts).size).toBe(4);
});

test('draws cover their range evenly', () => {
  const random = new Random(1);
  const counts = {};
  for (let draw = 0; draw < 6000; draw++) {
    const order = random.shuffled(['a', 'b', 'c']).join('');
    for (const outcome of [order, random.between(1, 6)])
      counts[outcome] = (counts[outcome] ?? 0) + 1;
  }
  expect(Object.keys(counts).sort().join(' ')).toBe('1 2 3 4 5 6 abc acb bac bca cab cba');
  for (const count of Object.values(counts)) expect(Math.abs(count - 1000)).toBeLessThan(150);
});
