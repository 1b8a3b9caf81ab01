// The records of a running service.
import { mix, times } from './data';

export interface User {
  id: number;
  name: string;
  email: string;
  visits: number;
  active: boolean;
  roles: string[];
}

export const keysUpTo = (n: number): string[] =>
  times(n, (i) => Buffer.from(`user:${mix(i).toString(36)}`).toString('latin1'));

export const user = (id: number, visits: number): User => ({
  id,
  name: 'Example Person',
  email: 'person@example.org',
  visits,
  active: true,
  roles: ['reader', 'editor'],
});
