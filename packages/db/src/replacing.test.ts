// Another writer arrives just as the file is being replaced or removed.
import fs from 'node:fs';
import { hasCode } from '@treering/core';
import { defaultHost } from '@treering/store';
import { tempPath } from '@treering/testkit';
import { failure } from './history/history.fixture';
import { open } from './public';

// Windows has no such races, as it cannot replace a file that is open.
const posixTest = process.platform === 'win32' ? test.skip : test;

function commit(path, key) {
  const db = open(path);
  db.tree('t').set(key, true);
  db.close();
}

function keysIn(path) {
  const db = open(path, { readOnly: true });
  const keys = [...db.tree('t').keys()];
  db.close();
  return keys;
}

/** Tries a commit just before or after the system call that reaches `path`, and says how it went. */
function intrude(when, call, path) {
  const outcomes = [];
  const attempt = () => {
    try {
      commit(path, 'theirs');
      outcomes.push('committed');
    } catch (error) {
      if (!hasCode(error, 'LOCKED')) throw error;
      outcomes.push('locked');
    }
  };
  const original = fs[call];
  const spy = jest.spyOn(fs, call).mockImplementation((...paths) => {
    if (paths.at(-1) !== path) return original(...paths);
    spy.mockRestore();
    if (when === 'before') attempt();
    original(...paths);
    if (when === 'after') attempt();
  });
  return outcomes;
}

afterEach(() => jest.restoreAllMocks());

describe('saving a database that is held in memory', () => {
  posixTest('keeps the lock until the old file has gone', () => {
    const path = tempPath();
    const db = open(path, { inMemory: true });
    db.tree('t').set('ours', true);
    const outcomes = intrude('before', 'renameSync', path);
    db.close();
    expect([outcomes, keysIn(path)]).toEqual([['locked'], ['ours']]);
  });

  posixTest('never overwrites what a writer who got to the new file first has committed', () => {
    const path = tempPath();
    const db = open(path, { inMemory: true });
    db.tree('t').set('ours', true);
    const outcomes = intrude('after', 'renameSync', path);
    db.flush();
    db.tree('t').set('later', true);
    expect(() => db.close()).toThrow(failure('LOCKED', 'has written to'));
    expect([outcomes, keysIn(path)]).toEqual([['committed'], ['ours', 'theirs']]);

    fs.renameSync(path, `${path}.theirs`);
    db.close();
    expect(keysIn(path)).toEqual(['later', 'ours']);
  });

  posixTest('has succeeded even if another writer holds the new file', () => {
    const path = tempPath();
    const db = open(path, { inMemory: true });
    db.tree('t').set('ours', true);
    const { renameSync } = fs;
    let other;
    jest.spyOn(fs, 'renameSync').mockImplementationOnce((from, to) => {
      renameSync(from, to);
      other = open(path);
    });
    db.close();
    expect([...other.tree('t').keys()]).toEqual(['ours']);
    other.close();
  });

  posixTest('holds the new file, and can be repeated, if it fails after the rename', () => {
    const path = tempPath();
    const db = open(path, { inMemory: true });
    db.tree('t').set('ours', true);
    const { stageFile } = defaultHost;
    jest.spyOn(defaultHost, 'stageFile').mockImplementationOnce((target) => {
      const staged = stageFile(target);
      const publish = () => {
        staged.publish();
        throw new Error('the folder could not be synced');
      };
      return { ...staged, publish };
    });
    expect(() => db.flush()).toThrow('folder');
    expect(() => open(path)).toThrow(failure('LOCKED'));
    db.close();
    expect(keysIn(path)).toEqual(['ours']);
  });
});

posixTest('a backup keeps writers off the file that it replaces', async () => {
  const path = tempPath();
  commit(path, 'old');
  const db = open();
  db.tree('t').set('ours', true);
  const outcomes = intrude('before', 'renameSync', path);
  await db.backup(path);
  expect([outcomes, keysIn(path)]).toEqual([['locked'], ['ours']]);
});

describe.each([{}, { inMemory: true }])('deleteOnClose with %j', (options) => {
  posixTest('keeps the lock until the file has gone', () => {
    const path = tempPath();
    const db = open(path, { ...options, deleteOnClose: true });
    const outcomes = intrude('before', 'unlinkSync', path);
    db.close();
    expect([outcomes, fs.existsSync(path)]).toEqual([['locked'], false]);
  });

  posixTest('leaves the pins of the next file of that name alone', () => {
    const path = tempPath();
    const db = open(path, { ...options, deleteOnClose: true });
    const { unlinkSync } = fs;
    let next, snapshot;
    jest.spyOn(fs, 'unlinkSync').mockImplementation((target) => {
      unlinkSync(target);
      if (target === path) snapshot = (next = open(path)).snapshot();
    });
    db.close();
    const reader = open(path, { readOnly: true });
    expect(reader.readers()).toMatchObject([{ kind: 'snapshot' }]);
    for (const handle of [snapshot, reader, next]) handle.close();
  });
});
