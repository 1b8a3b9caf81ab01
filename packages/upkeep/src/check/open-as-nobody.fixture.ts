// Opens each file that it is given, as a user whom permissions bind, and prints how that went.

import type { TreeringError } from '@treering/core';
import { open } from '@treering/db';

const NOBODY = 65534;

// Loads what is loaded on demand, while the checkout is still readable.
open(process.argv[2]).close();
if (process.getuid?.() === 0) {
  process.setgid?.(NOBODY);
  process.setuid?.(NOBODY);
}

const attempts = JSON.parse(process.argv[3]) as [path: string, readOnly: boolean][];
const outcomes = attempts.map(([path, readOnly]: [string, boolean]): unknown => {
  try {
    const db = open(path, { readOnly });
    const outcome = { ok: db.check().ok, value: db.tree('tree').get('key') };
    db.close();
    return outcome;
  } catch (error) {
    const { code, message } = error as TreeringError;
    return { code, message };
  }
});
process.stdout.write(JSON.stringify(outcomes));
