import fc from 'fast-check';
import { testSeed } from './seed';
import { trackTempFolders } from './temp';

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
