// Runs abstract-level's own suite, which is written for tape, in a folder given as the argument.
import path from 'node:path';
import { TreeringLevel } from './index';

const [suite, test] = ['abstract-level/test', 'tape'].map((name) => require(name)); // eslint-disable-line @typescript-eslint/no-require-imports
let count = 0;

suite({
  test,
  factory: (options?: object) =>
    new TreeringLevel(path.join(process.argv[2], String(count++)), options),
});
