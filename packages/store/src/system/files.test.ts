import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { tempFolder, tempPath } from '@treering/testkit';
import { defaultHost } from './node';

const WRITE = { readOnly: false, create: true };
const posixTest = process.platform === 'win32' ? test.skip : test;
const failure = (code, message) =>
  expect.objectContaining({ code, message: expect.stringMatching(message) });
const siblings = (path) => fs.readdirSync(dirname(path)).sort();

afterEach(() => jest.restoreAllMocks());

test('opening says what is wrong, and creates nothing', () => {
  const folder = tempFolder();
  const path = join(folder, 'a.db');
  for (const options of [
    { ...WRITE, create: false },
    { ...WRITE, readOnly: true },
  ]) {
    expect(() => defaultHost.openFile(path, options)).toThrow(
      failure('NOT_FOUND', /a.db does not exist/),
    );
  }
  expect(() => defaultHost.openFile(join(path, 'b'), WRITE)).toThrow(
    failure('NOT_FOUND', /folder/),
  );
  expect(() => defaultHost.openFile(folder, WRITE)).toThrow(failure('NOT_A_DATABASE', /directory/));
  for (const bad of ['', 'a\0', `${path}/`]) {
    expect(() => defaultHost.openFile(bad, WRITE)).toThrow(failure('INVALID', /path/));
  }
  expect(fs.readdirSync(folder)).toEqual([]);
});

posixTest('a pipe is refused without waiting', () => {
  const path = tempPath();
  execFileSync('mkfifo', [path]);
  expect(() => defaultHost.openFile(path, { readOnly: true, create: false })).toThrow(
    failure('NOT_A_DATABASE', /pipe/),
  );
  expect(() => defaultHost.stageFile(path)).toThrow(failure('NOT_A_DATABASE', /pipe/));
});

test.each(['EACCES', 'EROFS'])('%s suggests readOnly', (code) => {
  const path = tempPath();
  fs.writeFileSync(path, 'x');
  jest.spyOn(fs, 'openSync').mockImplementationOnce(() => {
    throw Object.assign(new Error(code), { code });
  });
  expect(() => defaultHost.openFile(path, WRITE)).toThrow(failure('IO', /readOnly/));
});

posixTest('a new file has its folder synced, and nothing beside it', () => {
  const path = tempPath();
  const synced = [];
  jest.spyOn(fs, 'fsyncSync').mockImplementation((file) => synced.push(fs.fstatSync(file).ino));
  const { device, peers } = defaultHost.openFile(path, WRITE);
  expect(siblings(path)).toEqual(['test.db']);
  peers.close();
  device.close();
  expect(synced).toEqual([fs.statSync(dirname(path)).ino]);
});

test('a staged file appears whole or not at all', () => {
  const path = tempPath();
  fs.writeFileSync(path, 'old');
  for (const [ending, expected] of [
    ['discard', 'old'],
    ['publish', 'new'],
  ]) {
    const staged = defaultHost.stageFile(path);
    staged.device.write(Buffer.from('new'), 0);
    staged.device.close();
    expect(fs.readFileSync(path, 'utf8')).toBe('old');
    staged[ending]();
    staged.discard();
    expect(fs.readFileSync(path, 'utf8')).toBe(expected);
    expect(siblings(path)).toEqual(['test.db']);
  }
});

test('a staged file that cannot be published leaves no trace', () => {
  const path = tempPath();
  const staged = defaultHost.stageFile(path);
  fs.mkdirSync(path);
  expect(() => staged.publish()).toThrow(failure('IO', /test.db/));
  expect(siblings(path)).toEqual(['test.db']);
});

posixTest('staging follows a link, even a dangling one, and keeps the mode', () => {
  const path = tempPath();
  const link = join(dirname(path), 'link');
  fs.symlinkSync('test.db', link);
  defaultHost.stageFile(link).publish();
  fs.chmodSync(path, 0o660);
  defaultHost.stageFile(link).publish();
  expect(fs.lstatSync(link).isSymbolicLink()).toBe(true);
  expect(fs.statSync(path).mode & 0o777).toBe(0o660);
});

test('scratch space and removed databases leave nothing', () => {
  const path = tempPath();
  const scratch = defaultHost.scratchDevice(path);
  scratch.write(Uint8Array.of(1), 9);
  expect(scratch.size()).toBe(10);
  scratch.close();
  fs.writeFileSync(path, '');
  fs.mkdirSync(`${path}-pins`);
  fs.writeFileSync(`${path}-pins/1-0123456789abcdef.solo`, '');
  defaultHost.removeFile(path);
  defaultHost.removeFile(path);
  expect(siblings(path)).toEqual([]);
});
