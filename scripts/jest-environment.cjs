// In jest's sandbox, each use of a global such as `Math` goes out to C++ and through a proxy.
// Constants of the same names, declared for the whole sandbox, are found first and cost nothing.
const vm = require('node:vm');
const { TestEnvironment } = require('jest-environment-node');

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
