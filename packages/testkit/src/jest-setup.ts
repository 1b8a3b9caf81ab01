import { Node } from '@treering/core';
import { testSeed } from './seed';
import { removeFolders, trackTempFolders } from './temp';
import fc from 'fast-check';

fc.configureGlobal({ seed: testSeed });

// Node 20 adds these symbols to its main realm only, and jest runs each file in a new one.
for (const name of ['dispose', 'asyncDispose'] as const) {
  if (!Symbol[name]) Object.defineProperty(Symbol, name, { value: Symbol.for(`nodejs.${name}`) });
}

// A test file's own `afterEach`, which closes its databases, runs after this one. Windows needs them
// closed first, so a test's folders go only when the next test begins.
const foldersOfFile = trackTempFolders();
let foldersOfTest = foldersOfFile;
const spent: string[] = [];
beforeEach(() => {
  removeFolders(spent.splice(0));
  foldersOfTest = trackTempFolders();
});
afterEach(() => void spent.push(...foldersOfTest()));
afterAll(() => removeFolders([...spent, ...foldersOfFile()]));

// Without this, a node that is used after the cache has taken it back reads as zeros.
Node.releasedBytes = new Proxy(Node.releasedBytes, {
  get(): never {
    throw new Error('a node was used after it had been released');
  },
});
