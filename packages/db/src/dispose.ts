// Not every browser has the symbols behind `using` yet. Compilers that turn it into older syntax
// fall back on these registered ones, so defining them here agrees with them.
const symbols: { dispose?: symbol; asyncDispose?: symbol } = Symbol;
symbols.dispose ??= Symbol.for('Symbol.dispose');
symbols.asyncDispose ??= Symbol.for('Symbol.asyncDispose');

/** What `using` closes at the end of its block. */
export abstract class Closable implements Disposable {
  abstract close(): void;

  [Symbol.dispose](): void {
    this.close();
  }
}
