import fs from 'node:fs';
import path from 'node:path';
import { PassThrough, Writable } from 'node:stream';
import { codecs } from '@treering/db';
import { tempPath } from '@treering/testkit';
import {
  argsOf,
  database,
  fillEveryKind,
  inspect,
  manyEntries,
  output,
  sink,
  treering,
} from '../run.fixture';

const COMMANDS =
  'info ls get set delete scan count history diff tag check dump import export backup compact salvage drop rename restore keep shell';

describe('secrets', () => {
  const key = Buffer.alloc(32, 7);
  const env = { TREERING_KEY: key.toString('hex') };

  test('a key comes from the environment', async () => {
    const [file, clear] = [tempPath(), tempPath()];
    await treering(['set', file, 'c', 'k', '1'], { env });
    expect(inspect(file, (db) => db.tree('c').get('k'), { key })).toBe(1);
    expect(await treering(['ls', file])).toMatchObject({
      code: 3,
      err: expect.stringContaining('TREERING_KEY'),
    });
    expect((await treering(['ls', file], { env: { TREERING_KEY: 'ab'.repeat(32) } })).code).toBe(3);
    const malformed = await treering(['ls', file], { env: { TREERING_KEY: 'hunter2' } });
    expect(malformed.err).toBe('treering: TREERING_KEY must be 64 hexadecimal digits\n');
    await treering(['backup', file, clear, '--decrypt'], { env });
    expect(await output('get', clear, 'c', 'k')).toBe('1\n');
  });

  test('a password is asked for on a terminal, and not echoed', async () => {
    const [file, copy] = [database(fillEveryKind), tempPath()];
    await treering(['backup', file, copy, '--encrypt'], {
      env: { TREERING_NEW_PASSWORD: 'sesame' },
    });
    const stdin = Object.assign(new PassThrough(), { isTTY: true });
    stdin.write('sesamx\x7fe\r');
    expect(await treering(['count', copy, 'users'], { stdin })).toEqual({
      code: 0,
      out: '3\n',
      err: `Password for ${copy}: \n`,
    });
  });

  test('with piped input, it is asked for on the terminal itself, and only once', async () => {
    const file = database(fillEveryKind, { password: 'sesame' });
    let [shown, closed] = ['', 0];
    const openTerminal = () => ({
      input: new PassThrough().end('sesame\r'),
      output: sink((chunk) => (shown += chunk)),
      close: () => closed++,
    });
    const input = '{"id":"eve"}';
    const outcome = await treering(argsOf('import users - --key id', file), {
      input,
      openTerminal,
    });
    expect(outcome).toMatchObject({ code: 0, out: expect.stringContaining('4 entries'), err: '' });
    expect((await treering(['keep', file, '5'], { openTerminal })).code).toBe(0);
    expect([shown, closed]).toEqual([`Password for ${file}: \n`.repeat(2), 2]);
  });
});

describe('the terminal', () => {
  test('every command has help with examples', async () => {
    const overview = await output('--help');
    for (const name of COMMANDS.split(' ')) {
      expect(overview).toMatch(new RegExp(`^  ${name} `, 'm'));
      expect(await output('help', name)).toContain(`Examples:\n  treering ${name} `);
    }
    expect(await output('--version')).toBe('1.2.3\n');
    expect((await treering([])).code).toBe(2);
  });

  test('no control character gets through', async () => {
    const nasty = 'a\x1b[2J\x9b\x7f\u202e\u2066\r\nINJECTED\u{e0041}';
    const file = database((db) => {
      db.tag('start');
      db.tree(nasty, { value: { ...codecs.string, id: nasty } }).set(nasty, nasty);
      db.tree('plain').set('k', nasty);
      db.tag(nasty);
    });
    const lines = [
      ...[
        'ls',
        'ls --json',
        'history',
        'tag',
        'dump',
        'export',
        'diff start',
        'info --stats',
        'scan plain',
        'scan none',
      ].map((line) => argsOf(line, file)),
      ['scan', file, nasty],
      ['get', file, 'plain', nasty],
      ['set', file, 'plain', 'k', nasty, '-v', 'hex'],
      ['salvage', file, tempPath()],
      ['ls', nasty],
      ['ls', file, `--${nasty}`],
      [nasty],
    ];
    for (const args of lines) {
      const { out, err } = await treering(args);
      expect(out + err).toContain('INJECTED');
      expect((out + err).replace(/\t|\n(?!INJECTED)/g, '')).not.toMatch(/[\p{Cc}\p{Cf}]/u);
    }
    expect(JSON.parse(await output('get', file, 'plain', 'k'))).toBe(nasty);
    let shown = '';
    await treering(['get', file, 'plain', 'k', '--raw'], {
      stdout: sink((chunk) => (shown += chunk), { isTTY: true }),
    });
    expect(shown).toContain('a\\u001b[2J\\u009b');
  });

  test('output waits for a slow reader', async () => {
    let [mostQueued, total] = [0, 0];
    const stdout = new Writable({
      write(chunk, _, done) {
        total += chunk.length;
        setTimeout(() => {
          mostQueued = Math.max(mostQueued, stdout.writableLength);
          done();
        }, 3);
      },
    });
    await treering(['scan', database(manyEntries), 'many'], { stdout });
    expect(total).toBeGreaterThan(500_000);
    expect(mostQueued).toBeLessThan(70_000);
  });

  test('a full disk is a failure', async () => {
    const write = (_chunk, _encoding, done) =>
      done(new Error('ENOSPC: no space left on device, write'));
    const outcome = await treering(['export', database(fillEveryKind)], {
      stdout: new Writable({ write }),
    });
    expect(outcome).toMatchObject({
      code: 3,
      err: 'treering: cannot write the output: no space left on device\n',
    });
  });

  test.each(['export', 'backup', 'salvage'])(
    '%s draws a bar, and Ctrl-C leaves no file',
    async (name) => {
      const [file, target] = [database(manyEntries), tempPath()];
      let [nowMs, shown, interrupt] = [0, '', undefined];
      const clock = jest.spyOn(performance, 'now').mockImplementation(() => (nowMs += 110));
      const { code } = await treering([name, file, target], {
        trapInterrupt: (listener) => ((interrupt = listener), () => {}),
        stderr: sink((chunk) => ((shown += chunk), interrupt()), { isTTY: true }),
      }).finally(() => clock.mockRestore());
      expect(code).toBe(130);
      expect(shown).toContain('░');
      expect(shown.endsWith('\r\x1b[Ktreering: interrupted\n')).toBe(true);
      expect(fs.readdirSync(path.dirname(target))).toEqual([]);
    },
  );
});
