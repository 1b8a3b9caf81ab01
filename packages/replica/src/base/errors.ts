// What was thrown may be anything.

export function messageOf(error: unknown): string {
  return String((error as Partial<Error> | undefined)?.message ?? error);
}

export function codeOf(error: unknown): unknown {
  return (error as { code?: unknown } | undefined)?.code;
}

/** Nothing, if the work fails with that code. */
export function unlessCode<T>(code: unknown, work: Promise<T>): Promise<T | undefined> {
  return work.catch((error: unknown): undefined => {
    if (codeOf(error) !== code) throw error;
  });
}
