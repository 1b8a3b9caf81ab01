import { TreeringError } from '@treering/db';
import { CommanderError } from 'commander';
import { Context } from './context';
import {
  ClosedPipe,
  EXIT,
  Interrupted,
  isBadInput,
  isStringTooLong,
  messageOf,
  tooLarge,
} from './errors';
import type { Host } from './host';
import { programFor } from './program';

const TOO_LONG = 'a value is too long for one piece of text; export and get --raw can write it';

/** Runs the command with these arguments, and returns its exit code. */
export async function run(args: readonly string[], host: Host): Promise<number> {
  const context = new Context(host);
  try {
    await programFor(context).parseAsync(args, { from: 'user' });
    return context.exitCode;
  } catch (error) {
    const cause = isStringTooLong(error) ? tooLarge(TOO_LONG) : error;
    return explain(context, cause, args.includes('--json'));
  } finally {
    context.end();
  }
}

function explain(context: Context, error: unknown, asJson: boolean): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? EXIT.done : EXIT.badInput;
  if (error instanceof ClosedPipe) return context.exitCode;
  if (error instanceof Interrupted) {
    context.tell('treering: interrupted');
    return EXIT.interrupted;
  }
  const code = error instanceof TreeringError ? error.code : 'INTERNAL';
  const message = messageOf(error);
  context.tell(asJson ? JSON.stringify({ error: { code, message } }) : `treering: ${message}`);
  if (code === 'INTERNAL' && !asJson) {
    const frames = String((error as Error | undefined)?.stack).split('\n');
    for (const frame of frames) if (frame.startsWith('    at ')) context.tell(frame);
  }
  return isBadInput(error) ? EXIT.badInput : EXIT.failed;
}
