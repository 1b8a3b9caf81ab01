// Why a handle may not use a file when it, or another handle, has no file locks.
import { TreeringError } from '@treering/core';

const NO_LOCKS =
  'file locks are not available (the fs-native-extensions package did not load, or the file ' +
  'system has none)';

export function markerInTheWay(name: string, folder: string, haveLocks: boolean): TreeringError {
  const reason = haveLocks
    ? `${name} was opened by a program that has no file locks and so needs it to itself`
    : `${name} may be open elsewhere: ${NO_LOCKS}, so it opens for one handle at a time`;
  const advice = `Close the other handle; if none is open, one was killed: remove ${folder}`;
  return new TreeringError('LOCKED', `${reason}. ${advice}`);
}

export function cannotTell(name: string, obstacle: string, cause?: unknown): TreeringError {
  const message =
    `cannot tell whether ${name} is open elsewhere: ${NO_LOCKS}, and ${obstacle}. ` +
    'Mend either, or open it with { readOnly: true }';
  return new TreeringError('LOCKED', message, { cause });
}
