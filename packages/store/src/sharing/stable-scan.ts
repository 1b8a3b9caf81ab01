import type { PeerPins } from '../host/peers';
import { UNKNOWN_PINS } from './pin-record';

export const MAX_SCAN_ROUNDS = 8;

/** The steps of a scan. Other handles may act between any two of them. */
export interface ScanSteps {
  /** `undefined` if it cannot be read. */
  readToken(): string | undefined;
  /** Whether an earlier scan saw this same token and left no other handle on its list. */
  isStillAlone(token: string | undefined): boolean;
  /** The other handles that had arrived when `token` was read. */
  listPeers(token: string | undefined): readonly string[];
  /** `undefined` if that handle has ended. */
  readPeer(name: string, isBrief: boolean): PeerPins | undefined;
}

/**
 * Handles are read one by one, so a pin could slip past: B is read, B joins A's pin, A lets go, A
 * is read. But B changes the token after publishing and before A may let go, which falls between
 * those two reads. A round with the same token at both ends has therefore missed nothing.
 */
export function stableScan(steps: ScanSteps, isBrief: boolean = false): PeerPins[] {
  let found: PeerPins[] = [];
  let before = steps.readToken();
  if (steps.isStillAlone(before)) return found;
  for (let round = 0; round < MAX_SCAN_ROUNDS; round++) {
    found = steps.listPeers(before).flatMap((name) => steps.readPeer(name, isBrief) ?? []);
    const after = steps.readToken();
    if (after === before && (after !== undefined || found.length === 0)) return found;
    before = after;
  }
  return [...found, UNKNOWN_PINS];
}
