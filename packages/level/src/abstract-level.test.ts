import { execFileSync, spawnSync } from 'node:child_process';
import path from 'node:path';
import { bundleProgram, tempFolder } from '@treering/testkit';

test("abstract-level's own suite passes whole", () => {
  const program = bundleProgram(path.join(__dirname, 'abstract-level.fixture.ts'));
  // tape tells types apart by catching errors, whose stacks would take half of the time.
  const args = ['--stack-trace-limit=0', program, tempFolder()];
  const { status, stdout, stderr } = spawnSync(process.execPath, args, {
    encoding: 'utf8',
    maxBuffer: 2 ** 26,
  });
  expect(stdout.split(/^# /m).filter((test) => /^not ok|^ok .*# SKIP/m.test(test))).toEqual([]);
  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  expect(Number(/^# pass +(\d+)/m.exec(stdout)?.[1])).toBeGreaterThan(5000);
});

test('quadstore, a package built on Level, runs unchanged', () => {
  const program = bundleProgram(path.join(__dirname, 'quadstore.fixture.ts'));
  const output = execFileSync(process.execPath, [program, tempFolder()], { encoding: 'utf8' });
  const oldest = ['ex:297', 'ex:298', 'ex:299'];
  expect(JSON.parse(output)).toEqual({ quads: 599, friends: 29, oldest });
});
