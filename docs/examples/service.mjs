// The data of a small service: users, sessions that expire, and a job queue with leases.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { open, TreeringError } from 'treering';

const db = open();
const counters = db.hashMap('counters');
const users = db.tree('users', {
  indexes: { email: { key: (user) => user.email.toLowerCase(), version: 1, unique: true } },
});
const sessions = db.hashMap('sessions', { ttlMs: 3_600_000, indexes: { user: { on: 'user' } } });
const jobs = db.tree('jobs', { indexes: { queue: { on: 'queue' } } });
// A worker that dies says nothing. Its lease expires, and the job is free again.
const leases = db.hashMap('leases', { ttlMs: 30_000 });

const nextId = (tx, name) => counters.in(tx).update(name, (last = 0) => last + 1);

/** Returns the user's id, or nothing if the address is taken. */
function signUp(email) {
  try {
    return db.write((tx) => {
      const id = nextId(tx, 'users');
      users.in(tx).set(id, { email });
      jobs.in(tx).set(nextId(tx, 'jobs'), { queue: 'mail', to: email });
      return id;
    });
  } catch (error) {
    if (error instanceof TreeringError && error.code === 'CONSTRAINT') return undefined;
    throw error;
  }
}

function logIn(user) {
  const token = randomUUID();
  sessions.set(token, { user });
  return token;
}

/** Each use keeps the session for another hour. */
function userOf(token) {
  return db.write((tx) => {
    if (!sessions.in(tx).touch(token)) return undefined;
    return users.in(tx).get(sessions.in(tx).get(token).user);
  });
}

function logOutEverywhere(user) {
  db.write((tx) => {
    const theirs = sessions.in(tx).index('user').keys({ gte: user, lte: user });
    for (const token of theirs) sessions.in(tx).delete(token);
  });
}

/** Leases the oldest free job of a queue. */
function take(queue, worker, ttlMs) {
  return db.write((tx) => {
    for (const [id, job] of jobs.in(tx).index('queue').entries({ gte: queue, lte: queue })) {
      if (leases.in(tx).putIfAbsent(id, worker, { ttlMs }) === undefined) return { id, ...job };
    }
    return undefined;
  });
}

/** Says whether the worker still had the lease. */
function finish(id, worker) {
  return db.write((tx) => {
    if (leases.in(tx).get(id) !== worker) return false;
    leases.in(tx).delete(id);
    return jobs.in(tx).delete(id);
  });
}

const [ada, bob] = [signUp('ada@example.org'), signUp('bob@example.org')];
console.log('Signed up:', ada, bob, signUp('ADA@example.org'));

const [phone, laptop] = [logIn(ada), logIn(ada)];
console.log('On the phone:', userOf(phone)?.email);
logOutEverywhere(ada);
console.log('On the laptop, after logging out:', userOf(laptop)?.email);

const stalled = take('mail', 'slow worker', 10);
await sleep(50);
for (let job; (job = take('mail', 'quick worker'));) {
  console.log('Mailed', job.to, finish(job.id, 'quick worker'));
}
console.log('The slow worker still has its job:', finish(stalled.id, 'slow worker'));
db.close();
