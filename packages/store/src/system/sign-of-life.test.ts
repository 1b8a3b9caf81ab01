import { once } from 'node:events';
import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { survivesAddon } from './file-locks';
import {
  fail,
  holding,
  kill,
  linuxTest,
  LOCKED,
  markers,
  newFile,
  NO_ADDON,
  open,
  posixTest,
  seenBy,
  startIn,
} from './peers.fixture';

let path, folder;
beforeEach(() => void ([path, folder] = newFile()));

const filesOf = (pattern) => fs.readdirSync(folder).filter((name) => pattern.test(name));

async function leaveDeadWriter() {
  const other = startIn('bare', 'hold', path);
  await once(other, 'message');
  await kill(other);
}

test('they work under a path that is too long for a socket', async () => {
  path = join(dirname(path), `${'é'.repeat(70)}.db`);
  fs.writeFileSync(path, '');
  await leaveDeadWriter();
  const [first, second] = [open(NO_ADDON), open(NO_ADDON)];
  expect([first.lockWriter(0), second.lockWriter(0)]).toEqual([true, false]);
});

test.each([
  ['pins', NO_ADDON],
  ['solo', NO_ADDON],
  ['solo', {}],
])(
  'a .%s marker without one, as version 0.1.0 leaves, is never swept on a guess (%#)',
  (suffix, options) => {
    const name = `1-0123456789abcdef.${suffix}`;
    fs.mkdirSync(folder);
    fs.writeFileSync(join(folder, name), '');
    expect(() => open(options).lockWriter(0)).toThrow(folder);
    expect(markers()).toEqual([name]);
  },
);

linuxTest('a refusal proves nothing of a handle on another machine', async () => {
  await leaveDeadWriter();
  const NFS = { type: 0x6969 };
  jest.spyOn(fs, 'statfsSync').mockReturnValue(NFS);
  for (const options of [{}, NO_ADDON]) expect(() => open(options).lockWriter(0)).toThrow(LOCKED);

  fs.rmSync(folder, { recursive: true });
  expect([open(NO_ADDON).lockWriter(0), open(NO_ADDON).isRecovered()]).toEqual([true, false]);
  jest.spyOn(fs, 'readFileSync').mockReturnValueOnce('another boot');
  expect(() => open(NO_ADDON).scan()).toThrow(LOCKED);
});

linuxTest('no refusal is believed where a handle is refused by its own', async () => {
  await leaveDeadWriter();
  const [dead] = filesOf(/\.live$/);
  const peers = open(NO_ADDON);
  peers.publish(holding());
  const own = join(
    folder,
    filesOf(/\.live$/).find((name) => name !== dead),
  );
  fs.unlinkSync(own);
  fs.linkSync(join(folder, dead), own);
  expect([peers.lockWriter(0), peers.isRecovered(), seenBy(peers)]).toEqual([false, false, [7]]);
  expect(peers.explainLock()).toContain(folder);
});

test('no marker lacks a sign for a moment, even if the folder is removed just before', () => {
  const { mkdirSync, openSync } = fs;
  const signs = [];
  fs.writeFileSync(path, 'a header');
  jest.spyOn(fs, 'mkdirSync').mockImplementationOnce(() => {});
  jest.spyOn(fs, 'openSync').mockImplementation((name, ...rest) => {
    if (String(name).startsWith(folder)) mkdirSync(folder, { recursive: true });
    if (String(name).endsWith('.solo') && rest[0] === 'wx+') signs.push(filesOf(/\.live$/).length);
    return openSync(name, ...rest);
  });
  expect([open(NO_ADDON).lockWriter(0), open(NO_ADDON).lockWriter(0)]).toEqual([true, false]);
  expect([signs, markers().length, filesOf(/\.claim$/).length]).toEqual([[1, 2], 2, 2]);
});

test('a writer that cannot claim its turn, or list its rivals, does not take it', () => {
  for (const call of ['ftruncateSync', 'readdirSync']) {
    const [peers, other] = [open(), open(NO_ADDON)];
    [peers, other].forEach((each) => each.publish(holding()));
    const spy = jest.spyOn(fs, call).mockImplementation(fail('EIO'));
    expect(() => peers.lockWriter(0)).toThrow(expect.objectContaining({ code: 'IO' }));
    spy.mockRestore();
    expect(other.lockWriter(0)).toBe(true);
    other.close();
  }
});

posixTest('a writer without locks takes no turn once its folder has been removed', () => {
  const peers = open(NO_ADDON);
  peers.scan();
  fs.rmSync(folder, { recursive: true });
  expect(() => peers.lockWriter(0)).toThrow(/open it again/);
});

test('what version 0.1.0 leaves of a marker that it sweeps goes later', async () => {
  await leaveDeadWriter();
  fs.unlinkSync(join(folder, markers()[0]));
  for (const name of filesOf(/./)) fs.utimesSync(join(folder, name), 1, 1);
  const peers = open();
  peers.scan();
  peers.close();
  expect(fs.existsSync(folder)).toBe(false);
});

test.each([
  [{}, true],
  [{ deno: '2.9.6' }, false],
  [{ bun: '1.3.14' }, false],
  [{ bun: '1.10.0' }, true],
  [{ bun: '2.0.0' }, true],
])('the addon is loaded in %j: %s', (versions, expected) => {
  expect(survivesAddon(versions)).toBe(expected);
});
