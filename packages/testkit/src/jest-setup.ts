import { Node } from '@treering/core';
import { testSeed } from './seed';
import { trackTempFolders } from './temp';
import fc from 'fast-check';

fc.configureGlobal({ seed: testSeed });

// Node 20 adds these symbols to its main realm only, and jest runs each file in a new one.
for (const name of ['dispose', 'asyncDispose'] as const) {
  if (!Symbol[name]) Object.defineProperty(Symbol, name, { value: Symbol.for(`nodejs.${name}`) });
}

let removeTestFolders: (() => void) | undefined;
beforeEach(() => {
  removeTestFolders = trackTempFolders();
});
afterEach(() => removeTestFolders?.());
afterAll(trackTempFolders());

// Without this, a node that is used after the cache has taken it back reads as zeros.
Node.releasedBytes = new Proxy(Node.releasedBytes, {
  get(): never {
    throw new Error('a node was used after it had been released');
  },
});
