import { execFileSync } from 'node:child_process';
import { dirname } from 'node:path';
import { pathToFileURL } from 'node:url';
import { bundleProgram, tempPath } from './index';

const EXPECTED = '3000,200000,500,job,LOCKED,LOCKED,1100';

afterEach(() => jest.useRealTimers());

test("long tasks finish under jest's fake timers, installed before the library loads", async () => {
  jest.useFakeTimers();
  const { runLongTasks } = jest.requireActual('./fake-timers.fixture');
  expect(await runLongTasks(dirname(tempPath()))).toBe(EXPECTED);
  jest.runAllTicks();
  expect(jest.getTimerCount()).toBe(0);
});

test("and under node:test's, in a process that nothing else keeps alive and that then ends", () => {
  const bundle = pathToFileURL(bundleProgram(`${__dirname}/fake-timers.fixture.ts`));
  const program = `
    require('node:test').mock.timers.enable();
    require('node:module').syncBuiltinESMExports();
    performance.now = () => 0;
    import(process.argv[1]).then((tasks) => tasks.runLongTasks(process.argv[2])).then(console.log);`;
  const args = ['--no-warnings', '-e', program, bundle.href, dirname(tempPath())];
  const output = execFileSync(process.execPath, args, { encoding: 'utf8', timeout: 100_000 });
  expect(output.trim()).toBe(EXPECTED);
});
