// Makes the browser build of treering/lean.
//
// A bundler keeps every method of a class, called or not. So this replaces the bodies of some with a
// refusal, and whatever only they led to is shaken out. db/src/lean.ts refuses at once a database
// whose commits could need any of it.

/** What a refusal names, and the functions, methods and classes that give it. */
const REFUSED = {
  tables: ['CollectionSource.table'],
  deques: ['CollectionSource.deque'],
  'hash maps and hash sets': [
    'CollectionSource.hashMap',
    'CollectionSource.hashSet',
    'HashAlgorithm',
    'auditHashNode',
    'requireHashOptions',
    'sealKey',
  ],
  'indexes and expiry': [
    'Attachments',
    'AttachedCollection',
    'Unexpired',
    'SkippingWalk.next',
    'MapHandle.index',
    'MapHandle.dropIndex',
    'MapHandle.expiresAt',
    'MapHandle.touch',
    'Mutations.#attached',
    'Mutations.redeclare',
    'OpenDatabase.sweep',
    'declarationsFromJson',
    'declareAttached',
    'declaredBy',
    'differs',
    'expiringIn',
    'isAttached',
  ],
  compression: ['deflateIfSmaller', 'inflateStored'],
  'load()': ['KeyedHandle.load', 'Mutations.load', 'TreeRewriter', 'RecordManager.scratchFile'],
  'diff()': ['Handle.diff', 'diffTrees'],
  'dump()': ['Handle.dump'],
  streams: ['MapHandle.getStream', 'MapHandle.setStream'],
  'writeAsync()': ['OpenDatabase.writeAsync'],
  'restore()': ['OpenDatabase.restore', 'restoreCatalog'],
  'watch()': ['OpenDatabase.watch'],
  'readers()': ['OpenDatabase.readers'],
  'check()': ['OpenDatabase.check'],
  'stats()': ['OpenDatabase.stats'],
  'compact()': ['OpenDatabase.compact', 'repackLeaves'],
  // No browser build can reach these.
  'other handles on a file': ['Lease', 'couldFollow', 'decodeOffer', 'replayUpTo'],
};

/** These run unasked, but only serve what is refused, Node's console, or the speed of bulk writes. */
const STAND_INS = {
  sweeperOf: '{}',
  'Supplies.rename': '{}',
  describeCollection: '{}',
  describeScope: '{}',
  LeaseWait: '{ begin() {} finish() {} }',
  Backlog: `{
    constructor(transaction) { this.set = (...edit) => void transaction.set(...edit); }
    settle() {}
    discard() {}
  }`,
  WriteQueue: '{ notice() {} closeAfter(close) { return Promise.resolve().then(close); } }',
};

const BODIES = new Map([
  ...Object.entries(STAND_INS),
  ...Object.entries(REFUSED).flatMap(([what, names]) =>
    names.map((name) => [name, `{ throw leftOut(${JSON.stringify(what)}); }`]),
  ),
]);

const REFUSAL = `
import { invalid } from '@treering/core';
export const leftOut = (what) =>
  invalid(\`treering/lean leaves out \${what}; import from 'treering' or 'treering/opfs' instead\`);`;
const REFUSAL_ID = '\0left-out';

/** A module's top-level functions, classes and methods, each with its body. */
function* bodiesIn(program) {
  for (const statement of program.body) {
    const { type, id, body } = statement.declaration ?? statement;
    if (type === 'FunctionDeclaration') yield [id.name, body];
    if (type !== 'ClassDeclaration') continue;
    yield [id.name, { type, start: id.end, end: body.end }];
    for (const { type, key, value } of body.body) {
      if (type !== 'MethodDefinition') continue;
      yield [`${id.name}.${key.type === 'PrivateIdentifier' ? '#' : ''}${key.name}`, value.body];
    }
  }
}

/** A Rollup plugin. It comes before the one that resolves imports, and after types are stripped. */
export function leaveOut() {
  const replaced = [];
  return {
    name: 'leave-out',
    resolveId: (id) => (id === REFUSAL_ID ? id : null),
    load: (id) => (id === REFUSAL_ID ? REFUSAL : null),
    transform: {
      order: 'post',
      handler(code) {
        const found = [...bodiesIn(this.parse(code))].filter(([name]) => BODIES.has(name));
        if (found.length === 0) return null;
        for (const [name, { type, start, end }] of found.reverse()) {
          const body = BODIES.get(name);
          const isRefusedClass = type === 'ClassDeclaration' && !Object.hasOwn(STAND_INS, name);
          const text = isRefusedClass ? `{ constructor() ${body} }` : body;
          code = code.slice(0, start) + text + code.slice(end);
          replaced.push(name);
        }
        return { code: `import { leftOut } from '${REFUSAL_ID}';\n${code}`, map: null };
      },
    },
    buildEnd(error) {
      for (const name of error ? [] : BODIES.keys()) {
        const count = replaced.filter((other) => other === name).length;
        if (count !== 1) this.error(`${import.meta.url} names ${name}, found ${count} times`);
      }
    },
  };
}
