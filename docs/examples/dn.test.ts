import path from 'node:path';
import { tempPath } from '@treering/testkit';
import { buildSync } from 'esbuild';
import fc from 'fast-check';

// Jest loads CommonJS, and the examples are ES modules.
const outfile = tempPath('dn.cjs');
buildSync({ entryPoints: [path.join(__dirname, 'dn.mjs')], format: 'cjs', outfile });
const { Dn } = jest.requireActual(outfile);

const dn = new Dn('cn=a,ou=b,dc=c,dc=d');

test('parent, ancestor and descendant', () => {
  expect(String(dn.getParent())).toBe('ou=b,dc=c,dc=d');
  expect(String(dn.getAncestorOf('cn=a,ou=b'))).toBe('dc=c,dc=d');
  expect(String(dn.getDescendantOf('dc=c,dc=d'))).toBe('cn=a,ou=b');
  expect([dn.getAncestorOf(dn).size, dn.getDescendantOf('').size]).toEqual([0, 4]);
  expect(() => new Dn().getParent()).toThrow('no parent');
});

test.each(['ou=b', 'cn=a,ou=x', 'dc=c', `${dn},dc=e`, `uid=z,${dn}`])(
  '%s does not match',
  (part) => {
    expect(() => dn.getAncestorOf(part)).toThrow('does not start with');
    expect(() => dn.getDescendantOf(part)).toThrow('does not end with');
  },
);

test('concat returns a new Dn, and nothing changes one', () => {
  const start = new Dn('cn=a,ou=b');
  expect(start.concat('dc=c,dc=d').equals(dn)).toBe(true);
  start.toKey().pop();
  expect(start.toKey()).toEqual(['ou=b', 'cn=a']);
  expect(Object.isFrozen(start)).toBe(true);
});

test.each([
  ['CN=Ada , DC=Example', 'cn=ada,dc=example'],
  ['cn=a\\,b', 'cn=A\\2cB'],
  ['cn=\\C3\\89', 'cn=e\u0301'],
  ['cn=Straße', 'cn=STRASSE'],
  ['cn=a+sn=b', 'SN=b+cn=a'],
])('%s equals %s', (a, b) => {
  expect(new Dn(a).equals(b)).toBe(true);
  expect(new Dn(a).toKey()).toEqual(new Dn(b).toKey());
});

test('an escaped comma is text, and a comma after an escaped backslash is not', () => {
  expect(String(new Dn('cn=Doe\\, J,dc=X').getDescendantOf('dc=x'))).toBe('cn=Doe\\, J');
  expect([new Dn('cn=a\\,dc=b').size, new Dn('cn=a\\\\,dc=b').size]).toEqual([1, 2]);
  expect(new Dn('cn=a\\ ').equals('cn=a ')).toBe(false);
});

test('any value survives being written out and parsed again', () => {
  const text = fc.string({ unit: fc.constantFrom(...' ,+\\#="<;a2é\0\n😀'), minLength: 1 });
  fc.assert(
    fc.property(text, (value) => {
      const parsed = new Dn(`cn=${Buffer.from(value).toString('hex').replace(/../g, '\\$&')},dc=x`);
      expect(parsed.size).toBe(2);
      expect(new Dn(String(parsed)).toKey()).toEqual(parsed.toKey());
    }),
  );
});

test.each(['cn', '=a', 'cn=a,', 'cn=a,,dc=b', 'cn=a\\', 'cn=\\x', 'cn=\\ff', 'c n=a'])(
  '%s is refused',
  (text) => expect(() => new Dn(text)).toThrow(/is not/),
);
