import { codecs } from '@treering/db';
import { testSeed } from '@treering/testkit';
import fc from 'fast-check';
import { printable } from '../terminal/text';
import { fromJson, parseJson } from './parse';
import { toJson } from './write';

const throughJson = (value) => fromJson(printable(toJson(value)));
const encoded = (value) => Buffer.from(codecs.value.encode([value])).toString('hex');

describe('the JSON form', () => {
  test.each([
    [{ a: [1, 'b', null, true] }, '{"a":[1,"b",null,true]}'],
    [-0, '{"$number":"-0"}'],
    [NaN, '{"$number":"NaN"}'],
    [2 ** 60, '1.152921504606847e+18'],
    [-(2n ** 70n), '{"$bigint":"-1180591620717411303424"}'],
    ['\ud800', '"\\ud800"'],
    [[undefined], '[{"$undefined":true}]'],
    [new Date(0), '{"$date":"1970-01-01T00:00:00.000Z"}'],
    [new Date(-8.64e15), '{"$date":"-271821-04-20T00:00:00.000Z"}'],
    [new Date(8.64e15), '{"$date":"+275760-09-13T00:00:00.000Z"}'],
    [new Date(NaN), '{"$date":null}'],
    [Uint8Array.of(0, 255), '{"$hex":"00ff"}'],
    [new Uint8Array(66), `{"$base64":"${'A'.repeat(88)}"}`],
    [Buffer.of(1), '{"$Buffer":"AQ=="}'],
    [Uint16Array.of(1), '{"$Uint16Array":"AQA="}'],
    [new ArrayBuffer(0), '{"$ArrayBuffer":""}'],
    [new DataView(new ArrayBuffer(9), 8), '{"$DataView":"AA=="}'],
    [new Map([[1, new Set([2])]]), '{"$map":[[1,{"$set":[2]}]]}'],
    [Object.assign(/a\//gy, { lastIndex: 2 }), '{"$regexp":["a\\\\/","gy",2]}'],
    [{ $date: 1 }, '{"$object":[["$date",1]]}'],
    [{ $date: 1, b: 2 }, '{"$date":1,"b":2}'],
    [Object.create(null), '{"$bare":[]}'],
    [JSON.parse('{"__proto__":{"a":1}}'), '{"__proto__":{"a":1}}'],
  ])('case %# has its text, and comes back', (value, text) => {
    expect(toJson(value)).toBe(text);
    expect(encoded(fromJson(text))).toBe(encoded(value));
  });

  test('keeps cycles and shared references', () => {
    const [date, map] = [new Date(0), new Map()];
    const value = { first: [date, /a/], map, again: date, self: {} };
    map.set(value, new Set([map, value.first]));
    value.self = value;
    const copy = throughJson(value);
    expect(copy.again).toBe(copy.first[0]);
    expect(copy.self).toBe(copy);
    expect(copy.map.get(copy).has(copy.map)).toBe(true);
    expect(encoded(copy)).toBe(encoded(value));
  });

  test('keeps any depth', () => {
    let value = [];
    for (let depth = 0; depth < 20_000; depth++) value = depth % 2 ? [value] : new Set([value]);
    expect(encoded(throughJson(value))).toBe(encoded(value));
  });

  test('keeps whatever the value codec keeps', () => {
    const anything = fc.anything({
      key: fc.oneof(fc.string(), fc.constantFrom('$ref', '$map', '__proto__', '0', '7')),
      stringUnit: 'binary',
      withBigInt: true,
      withDate: true,
      withMap: true,
      withSet: true,
      withNullPrototype: true,
      withTypedArray: true,
    });
    fc.assert(
      fc.property(anything, anything, (a, b) => {
        expect(encoded(throughJson([a, b, a]))).toBe(encoded([a, b, a]));
      }),
      { seed: testSeed, numRuns: 300 },
    );
  });

  test.each([
    '{"$nonsense":1}',
    '{"$ref":0}',
    '{"$bigint":"1.5"}',
    '{"$number":"1"}',
    '{"$hex":"0g"}',
    '{"$base64":"!"}',
    '{"$Uint32Array":"AA=="}',
    '{"$Function":"AA=="}',
    '{"$date":"2023-02-30"}',
    '{"$date":"2023-02-03T10:00"}',
    '{"$map":[1]}',
    '{"$regexp":["("]}',
    '9007199254740993',
  ])('refuses %s', (text) => {
    expect(() => fromJson(text)).toThrow(expect.objectContaining({ code: 'INVALID' }));
  });
});

describe('large numbers', () => {
  test.each([
    '9007199254740991',
    '1e21',
    '6.02E23',
    '1.7976931348623157e308',
    '0.12345678901234567890123',
    '9.9999999999999992e22',
    '"12345678901234567890"',
    '["\\\\","\\"12345678901234567890"]',
  ])('%s is read as JSON.parse reads it', (text) => {
    expect(parseJson(text, 'refuse', '')).toEqual(JSON.parse(text));
  });

  test.each([
    '9007199254740992',
    '-9007199254740993',
    '9007199254740993.0',
    '9.007199254740993e15',
    '1e999',
  ])('%s is refused', (literal) => {
    expect(() => parseJson(`{"a\\\\":[${literal}]}`, 'refuse', '')).toThrow(literal);
  });

  test.each([
    ['bigint', 9007199254740993n],
    ['string', '9007199254740993'],
    ['round', 9007199254740992],
  ])('the rule %s converts only what needs it', (rule, expected) => {
    expect(parseJson('[1,9007199254740993,"2"]', rule, '')).toEqual([1, expected, '2']);
  });
});
