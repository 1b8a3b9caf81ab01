// What a value is, decided without `instanceof`, which fails for values made in another realm.

const typedArrayName = Object.getOwnPropertyDescriptor(
  Object.getPrototypeOf(Uint8Array.prototype),
  Symbol.toStringTag,
)?.get as (this: unknown) => string | undefined;

/** A `Uint8Array` or a `Buffer`. */
export function isBytes(value: unknown): value is Uint8Array {
  return typedArrayName.call(value) === 'Uint8Array';
}

/** The built-in type behind an object, such as "Map", even if it is of a subclass. */
export function tagOf(value: object): string {
  return Object.prototype.toString.call(value).slice('[object '.length, -1);
}

export function isDate(value: unknown): value is Date {
  if (typeof value !== 'object' || value === null || tagOf(value) !== 'Date') return false;
  return typeof (value as Date).getTime === 'function';
}

export const NO_PROTOTYPE = 'object without a prototype';
const NATIVE_SOURCE = /\{\s*\[native code\]\s*\}\s*$/;
const builtInNames = new WeakMap<object, string | undefined>();

/**
 * The name of the object's class if the runtime defines it ("Object", "Map", "Buffer" and so on),
 * `NO_PROTOTYPE` if it inherits nothing, or undefined for an instance of any other class, subclasses included.
 */
export function builtInClassOf(value: object): string | undefined {
  const prototype = Object.getPrototypeOf(value) as object | null;
  // `Math` and its like have this prototype too, but their contents are not enumerable.
  if (prototype === Object.prototype) return Symbol.toStringTag in value ? undefined : 'Object';
  if (prototype === Array.prototype) return 'Array';
  if (prototype === null) return NO_PROTOTYPE;
  if (!builtInNames.has(prototype)) builtInNames.set(prototype, builtInNameOf(prototype));
  const name = builtInNames.get(prototype);
  if (name !== undefined) return name === 'Buffer' && !isBytes(value) ? undefined : name;
  if (isFakeClockDate(value)) return 'Date';
  return passesNothingOn(prototype) ? NO_PROTOTYPE : undefined;
}

/**
 * A fake clock puts a subclass in the place of `Date`. Its dates are known by that place, or,
 * once the clock has gone, by naming the real `Date` as their constructor.
 */
export function isFakeClockDate(value: object): boolean {
  const prototype = Object.getPrototypeOf(value) as object;
  if (!isDate(value) || builtInNames.get(prototype) === 'Date') return false;
  if (prototype === Date.prototype) return true;
  const parent = Object.getPrototypeOf(prototype) as object | null;
  return parent?.constructor === value.constructor && builtInNameOf(parent) === 'Date';
}

/** Parsers of query strings put such an object behind their results, to keep them fast. */
function passesNothingOn(prototype: object): boolean {
  const parent = Object.getPrototypeOf(prototype) as object | null;
  return Reflect.ownKeys(prototype).length === 0 && (parent === null || passesNothingOn(parent));
}

function builtInNameOf(prototype: object): string | undefined {
  const maker: unknown = prototype.constructor;
  if (typeof maker !== 'function' || maker.prototype !== prototype) return undefined;
  if (maker.name === 'Buffer' && 'isBuffer' in maker) return 'Buffer';
  return NATIVE_SOURCE.test(Function.prototype.toString.call(maker)) ? maker.name : undefined;
}

/** Whether an enumerable property is keyed by a symbol. No encoding can hold one. */
export function hasSymbolKey(value: object): boolean {
  const symbols = Object.getOwnPropertySymbols(value);
  if (symbols.length === 0) return false;
  return symbols.some((symbol) => Object.prototype.propertyIsEnumerable.call(value, symbol));
}

/** Whether the object has the property, from itself or its class and not from `Object.prototype`. */
export function isGiven(object: object, name: string): boolean {
  if (Object.hasOwn(object, name)) return true;
  const prototype = Object.getPrototypeOf(object) as object | null;
  return (
    prototype !== null && !Object.hasOwn(prototype, 'isPrototypeOf') && isGiven(prototype, name)
  );
}
