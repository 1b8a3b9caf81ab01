import { compareBytes } from '@treering/core';
import { type Cut, isFullLap, sweptKeys } from './segments';

it('sweeps exactly the keys from one cut up to another, round the end of a lap too', () => {
  const parts = [[], [1], [1, 0], [2]].map((bytes) => Uint8Array.from(bytes));
  const places = parts.flatMap((name) => parts.map((key) => ({ name, key })));
  const cutAt = (at: number): Cut => ({
    lap: Math.floor(at / places.length),
    ...places[at % places.length],
  });
  for (let from = 0; from < places.length; from++) {
    for (let to = from; to < 3 * places.length; to++) {
      const passed = new Set(
        Array.from({ length: to - from }, (_, at) => places[(from + at) % places.length]),
      );
      const swept = places.filter(({ name, key }) =>
        sweptKeys(name, cutAt(from), cutAt(to)).some(
          ([low, high]) => compareBytes(key, low) >= 0 && (!high || compareBytes(key, high) < 0),
        ),
      );
      expect(new Set(swept)).toEqual(passed);
      expect(isFullLap(cutAt(from), cutAt(to))).toBe(passed.size === places.length);
    }
  }
});
