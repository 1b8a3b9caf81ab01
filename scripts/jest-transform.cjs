// Strips types for jest without checking them; `npm run typecheck` does the checking.
const { createHash } = require('node:crypto');
const { readFileSync } = require('node:fs');
const { pathToFileURL } = require('node:url');
const esbuild = require('esbuild');

const ownSource = readFileSync(__filename);

// esbuild exports getters, which each barrel wraps in more. No module assigns to what it exports.
const EXPORT_VALUES = `
module.exports = Object.defineProperty({ ...module.exports }, '__esModule', { value: true });`;

module.exports = {
  process(source, file) {
    const { code, map } = esbuild.transformSync(source, {
      loader: 'ts',
      format: 'cjs',
      target: 'node20',
      sourcefile: file,
      tsconfigRaw: { compilerOptions: { useDefineForClassFields: false } },
      sourcemap: 'both',
      sourcesContent: false,
      footer: EXPORT_VALUES,
      // Jest runs CommonJS, where `import()` and `import.meta` are not available.
      supported: { 'dynamic-import': false },
      define: {
        'import.meta.url': JSON.stringify(pathToFileURL(file).href),
        // jest-environment.cjs cannot declare constants of these names.
        Infinity: 'Number.POSITIVE_INFINITY',
        NaN: 'Number.NaN',
      },
    });
    return { code, map };
  },

  getCacheKey(source, file) {
    const hash = createHash('sha256').update(ownSource).update(esbuild.version);
    return hash.update(file).update(source).digest('hex');
  },
};
