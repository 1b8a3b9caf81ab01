import { parseSettings } from './settings';

const parse = (line) => parseSettings(line.split(' '), ['growth', 'yardstick']);

test('names may be shortened', () => {
  expect(parse('--engines lmdb,sqlite --suite all --entries 1e5')).toMatchObject({
    engines: ['lmdb-js', 'better-sqlite3'],
    suites: ['growth', 'yardstick'],
    entries: 100_000,
  });
});

test.each(['--entries 123', '--runs 0', '--runs 1.5', '--engines l', '--suite x', '--fast'])(
  '%s is refused by name',
  (line) => expect(() => parse(line)).toThrow(line.split(' ')[0]),
);
