import { invalid, renderValue } from '@treering/core';

/** Goes by its shape, since a signal may come from another realm. */
export function optionalSignal(signal: AbortSignal | undefined): AbortSignal | undefined {
  if (signal === undefined || typeof signal?.throwIfAborted === 'function') return signal;
  throw invalid(`signal must be an AbortSignal, not ${renderValue(signal)}`);
}
