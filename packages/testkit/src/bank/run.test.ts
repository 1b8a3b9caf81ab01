import { open } from '@treering/db';
import { testSeed } from '../seed';
import { audit, openAccounts } from './ledger';
import { runBank } from './run';

test('every snapshot adds up while writers and readers are killed and suspended', async () => {
  const { commits, audits, kills } = await runBank({ seed: testSeed, durationMs: 2000 });
  expect(Math.min(commits, audits)).toBeGreaterThan(100);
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
