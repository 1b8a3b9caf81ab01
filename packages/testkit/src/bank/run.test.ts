import { open } from '@treering/db';
import { variantsOf } from '../depth';
import { testSeed } from '../seed';
import { audit, openAccounts } from './ledger';
import { runBank } from './run';

test.each(
  variantsOf([
    ['with the addon', ['addon']],
    ['without it', ['bare']],
    ['with it, without it and in containers', undefined],
  ] as const),
)('every snapshot adds up while actors are killed and suspended, %s', async (_, surroundings) => {
  const { commits, audits, sweptAudits, kills } = await runBank({
    seed: testSeed,
    durationMs: 2000,
    surroundings,
  });
  expect(Math.min(commits, audits)).toBeGreaterThan(100);
  expect(sweptAudits).toBeGreaterThan(0);
  expect(kills).toBeGreaterThanOrEqual(4);
});

test('the audit notices missing money', () => {
  const db = open();
  db.write((tx) => {
    openAccounts(tx);
    tx.tree('accounts').delete(7);
  });
  expect(() => db.read((snapshot) => audit(db, snapshot))).toThrow('adds up to 199000');
});
