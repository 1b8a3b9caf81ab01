// Builds the shipped package into dist/. With --js, it leaves out the types.
//
// Rollup joins the modules because it shares chunks in CommonJS too, and keeps top-level `const`
// and `class` as written, which lets V8 treat them as constants.
import fs from 'node:fs';
import path from 'node:path';
import { transform } from 'esbuild';
import { rollup } from 'rollup';
import { leaveOut } from './browser/leave-out.mjs';
import { shortenProperties } from './browser/shorten.mjs';
import { isBuilt, markBuilt } from './build-stamp.mjs';
import { root } from './npm.mjs';

const dist = path.join(root, 'dist');
const packages = path.join(root, 'packages');

const LIBRARY = {
  index: 'db/src/public',
  core: 'core/src/public',
  store: 'upkeep/src/public',
  htree: 'htree/src/public',
  opfs: 'db/src/opfs',
  lean: 'db/src/lean',
  level: 'level/src/index',
  keyv: 'keyv/src/index',
  replica: 'replica/src/index',
};
const COMMAND = { cli: 'cli/src/main' };
const BROWSER = {
  index: LIBRARY.index,
  core: LIBRARY.core,
  store: LIBRARY.store,
  htree: LIBRARY.htree,
  opfs: LIBRARY.opfs,
};

const inStore = (file) => path.join(packages, 'store/src', file);
const FOR_BROWSERS = {
  [inStore('system/node.ts')]: inStore('system/browser.ts'),
  [inStore('host/zlib.ts')]: inStore('host/zlib.browser.ts'),
};
const NODE_ONLY = /[\\/]store[\\/]src[\\/]system[\\/]/;

/** Resolves relative and workspace imports in a tree shaped like packages/; the rest is external. */
function workspaces(folder, extension, replacements = {}) {
  return {
    name: 'workspaces',
    resolveId(id, importer) {
      let base;
      if (!importer) base = path.join(folder, id);
      else if (id.startsWith('.')) base = path.resolve(path.dirname(importer), id);
      else if (id.startsWith('@treering/')) {
        const [, name, entry = ''] = id.split('/');
        base = path.join(folder, name, 'src', entry);
      } else return false;
      const candidates = [base + extension, path.join(base, `index${extension}`)];
      const file = candidates.find((candidate) => fs.existsSync(candidate));
      if (!file) this.error(`Cannot find ${id}, imported by ${importer ?? 'the build'}`);
      return replacements[file] ?? file;
    },
  };
}

const stripTypes = {
  name: 'strip-types',
  async transform(source, file) {
    const { code } = await transform(source, {
      loader: 'ts',
      target: 'node20',
      sourcefile: file,
      // V8 inlines assignments in a constructor, but calls out to define fields.
      tsconfigRaw: { compilerOptions: { useDefineForClassFields: false } },
    });
    return { code: code.replace(/^#!.*/, ''), map: null };
  },
  resolveImportMeta(property, { format }) {
    if (property !== 'url' || format !== 'cjs') return null;
    return `require('node:url').pathToFileURL(__filename).href`;
  },
};

function onwarn(warning) {
  if (['EMPTY_BUNDLE', 'UNUSED_EXTERNAL_IMPORT'].includes(warning.code)) return;
  console.error(`warning: ${warning.message}`);
}

/** Types may refer to each other, but modules that run must not. */
function refuseCycles(warning) {
  if (warning.code === 'CIRCULAR_DEPENDENCY') throw new Error(warning.message);
  onwarn(warning);
}

async function generate(bundle, format, extension, options = {}) {
  const { output } = await bundle.generate({
    format,
    entryFileNames: `[name]${extension}`,
    chunkFileNames: `chunks/[name]-[hash]${extension}`,
    exports: 'named',
    generatedCode: 'es2015',
    hoistTransitiveImports: false,
    minifyInternalExports: false,
    ...options,
  });
  return output;
}

async function buildForNode() {
  const bundle = await rollup({
    input: { ...LIBRARY, ...COMMAND },
    plugins: [workspaces(packages, '.ts'), stripTypes],
    treeshake: { moduleSideEffects: 'no-external' },
    onwarn: refuseCycles,
  });
  const banner = (chunk) => (chunk.isEntry && chunk.name === 'cli' ? '#!/usr/bin/env node' : '');
  const modules = await generate(bundle, 'es', '.mjs', { banner });
  await bundle.close();

  // The command is an ES module only, so it may await at its top level.
  const library = await rollup({
    input: LIBRARY,
    cache: bundle.cache,
    plugins: [workspaces(packages, '.ts'), stripTypes],
    treeshake: { moduleSideEffects: 'no-external' },
    onwarn() {},
  });
  return [...modules, ...(await generate(library, 'cjs', '.cjs', { intro: importGlobals }))];
}

/** Jest's jsdom environment hides these globals of Node's. */
function importGlobals({ modules }) {
  const names = ['TextEncoder', 'TextDecoder'].filter((name) =>
    Object.values(modules).some(({ code }) => code?.includes(name)),
  );
  return names.length === 0 ? '' : `const { ${names.join(', ')} } = require('node:util');`;
}

async function buildForBrowsers(input, ...plugins) {
  const bundle = await rollup({
    input,
    plugins: [...plugins, workspaces(packages, '.ts', FOR_BROWSERS), stripTypes],
    // The store's barrel names Node's modules too. They drop out whole when nothing uses them.
    treeshake: { moduleSideEffects: (id, external) => !external && !NODE_ONLY.test(id) },
    onwarn() {},
  });
  const output = await shortenProperties(await generate(bundle, 'es', '.mjs'));
  return output.map((chunk) => ({ ...chunk, fileName: `browser/${chunk.fileName}` }));
}

async function emitDeclarations(outDir) {
  const { default: ts } = await import('typescript');
  const { config } = ts.readConfigFile(path.join(root, 'tsconfig.json'), ts.sys.readFile);
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, root);
  const entries = Object.values(LIBRARY).map((entry) => path.join(packages, `${entry}.ts`));
  const { diagnostics } = ts
    .createProgram(entries, {
      ...options,
      noEmit: false,
      noCheck: true,
      declaration: true,
      emitDeclarationOnly: true,
      rootDir: packages,
      outDir,
    })
    .emit();
  if (diagnostics.length > 0) {
    throw new Error(ts.formatDiagnostics(diagnostics, ts.createCompilerHost(options)));
  }
}

/** The type bundler forgets `export type` on a class, and so promises a value that is not there. */
function restoreTypeOnlyExports(chunk, modules) {
  if (!chunk.isEntry) return chunk;
  const values = modules.find(({ isEntry, name }) => isEntry && name === chunk.name).exports;
  const code = chunk.code.replace(/^export \{ (.+?) \}/gm, (_, list) => {
    const isRight = (item) => item.startsWith('type ') || values.includes(item.split(' ').at(-1));
    const items = list.split(', ').map((item) => (isRight(item) ? item : `type ${item}`));
    return `export { ${items.join(', ')} }`;
  });
  return { ...chunk, code };
}

async function buildTypes() {
  const { dts } = await import('rollup-plugin-dts');
  fs.mkdirSync(path.join(root, '.cache'), { recursive: true });
  const folder = fs.mkdtempSync(path.join(root, '.cache', 'types-'));
  try {
    await emitDeclarations(folder);
    const plugins = [workspaces(folder, '.d.ts'), dts()];
    const bundle = await rollup({ input: LIBRARY, plugins, onwarn });
    // The types name Symbol.dispose, which a consumer's `lib` setting may lack.
    const banner = '/// <reference lib="esnext.disposable" />';
    return [
      ...(await generate(bundle, 'es', '.d.mts', { banner })),
      ...(await generate(bundle, 'es', '.d.cts', { banner })),
    ];
  } finally {
    fs.rmSync(folder, { recursive: true, force: true });
  }
}

/** Chunks first and each file by rename, so a program that starts meanwhile loads a whole build. */
function write(files) {
  for (const { fileName, code } of files.toSorted((a, b) => a.isEntry - b.isEntry)) {
    const file = path.join(dist, fileName);
    const staged = `${file}.${process.pid}.tmp`;
    fs.mkdirSync(path.dirname(file), { recursive: true });
    fs.writeFileSync(staged, code, { mode: code.startsWith('#!') ? 0o755 : 0o644 });
    fs.renameSync(staged, file);
  }
}

/** A build without types leaves those of the last one that had them. */
function removeAllBut(files, stale) {
  const kept = new Set(files.map(({ fileName }) => path.normalize(fileName)));
  for (const name of fs.readdirSync(dist, { recursive: true })) {
    if (stale.test(name) && !kept.has(name)) {
      fs.rmSync(path.join(dist, name), { force: true });
    }
  }
}

const withTypes = !process.argv.includes('--js');
if (isBuilt(withTypes)) process.exit();
const [node, browser, lean] = await Promise.all([
  buildForNode(),
  buildForBrowsers(BROWSER),
  buildForBrowsers({ lean: LIBRARY.lean }, leaveOut()),
]);
const types = withTypes ? await buildTypes() : [];
const files = [
  ...node,
  ...browser,
  ...lean,
  ...types.map((chunk) => restoreTypeOnlyExports(chunk, node)),
];
write(files);
removeAllBut(files, withTypes ? /\.[cm][jt]s$/ : /\.[cm]js$/);
markBuilt(withTypes);
