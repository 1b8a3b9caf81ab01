// The bank's data. Transfers move money between accounts, so every revision has the same total.
import type { Database, Snapshot, Transaction } from '@treering/db';
import type { Random } from '../random';

export const PAGE_BYTES = 1024;
const ACCOUNTS = 200;
const OPENING_BALANCE = 1000;

interface Account {
  readonly balance: number;
  /** Varies the size of a value, so that nodes split and merge and some values leave their leaf. */
  readonly note: string;
}

export function openAccounts(transaction: Transaction): void {
  const accounts = transaction.tree<number, Account>('accounts');
  for (let id = 0; id < ACCOUNTS; id++) accounts.set(id, { balance: OPENING_BALANCE, note: '' });
  transaction.tree<string, number>('journal').set('revision', 1);
}

/** `revision` is the one that the transaction will become. */
export function transfer(transaction: Transaction, revision: number, random: Random): void {
  const accounts = transaction.tree<number, Account>('accounts');
  const amount = random.between(1, 100);
  // A large value ends a log, so there are none for long enough that slices go round.
  const largeOdds = revision % 500 >= 400 ? 0.05 : 0;
  for (const change of [-amount, amount]) {
    const id = random.below(ACCOUNTS);
    const note = '.'.repeat(random.below(random.chance(largeOdds) ? 2 * PAGE_BYTES : 60));
    accounts.set(id, { balance: (accounts.get(id)?.balance ?? NaN) + change, note });
  }
  transaction.tree<string, number>('journal').set('revision', revision);
}

/** Throws unless the snapshot is one whole revision. It reads from the file, not the cache. */
export function audit(db: Database, snapshot: Snapshot): void {
  db.clearCache();
  let total = 0;
  for (const { balance } of snapshot.tree<number, Account>('accounts').values()) total += balance;
  const stamped = snapshot.tree<string, number>('journal').get('revision');
  if (total === ACCOUNTS * OPENING_BALANCE && stamped === snapshot.revision) return;
  throw new Error(`revision ${snapshot.revision} is stamped ${stamped} and adds up to ${total}`);
}
