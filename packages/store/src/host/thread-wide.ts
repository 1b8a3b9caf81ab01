/**
 * One value for every copy of the library in this thread, as a hot reload or a second bundle makes.
 * Other versions read it too, so a value of a new shape needs a new name.
 */
export function threadWide<T>(name: string, create: () => T): T {
  const values = globalThis as Record<symbol, T | undefined>;
  const key = Symbol.for(`treering.${name}`);
  // Not enumerable, and not an error where the program has frozen its globals.
  if (values[key] === undefined) Reflect.defineProperty(values, key, { value: create() });
  return values[key] ?? create();
}
