// In jest's sandbox, each use of a global such as `Math` goes out to C++ and through a proxy.
// Constants of the same names, declared for the whole sandbox, are found first and cost nothing.
const v8 = require('node:v8');
const vm = require('node:vm');
const { TestEnvironment } = require('jest-environment-node');

// Each file loads the engine anew, and most end before it pays to optimise that. Later versions of
// V8 have no such flag.
if (process.versions.node.startsWith('20.')) v8.setFlagsFromString('--interrupt-budget=1000000');

/** Not those that a test may replace, such as `Date`, `Buffer` and the timers. */
const CONSTANTS = `
  Array ArrayBuffer Atomics BigInt Boolean DataView Error Float32Array Float64Array Int32Array JSON
  Map Math Number Object Promise Reflect RegExp Set SharedArrayBuffer String Symbol Uint16Array
  Uint32Array Uint8Array WeakMap WeakRef WeakSet
`;

module.exports = class extends TestEnvironment {
  constructor(config, context) {
    super(config, context);
    const names = CONSTANTS.trim().split(/\s+/);
    vm.runInContext(`const { ${names.join(', ')} } = globalThis;`, this.context);
  }
};
