import { builtinModules } from 'node:module';
import js from '@eslint/js';
import { defineConfig, globalIgnores } from 'eslint/config';
import vue from 'eslint-plugin-vue';
import globals from 'globals';
import typescript from 'typescript-eslint';

/** The workspaces that each shipped workspace may import. Imports point one way. */
const MAY_IMPORT = {
  core: [],
  store: ['core'],
  htree: ['core', 'store'],
  db: ['core', 'store', 'htree'],
  level: ['db'],
  cli: ['db'],
};
const WORKSPACES = [...Object.keys(MAY_IMPORT), 'testkit', 'bench'];

const TESTS = ['**/*.test.ts', '**/*.fixture.ts', '**/fixtures/**'];
const PORTABLE = ['core', 'store', 'htree', 'db'];
const NODE_SEAM = 'packages/store/src/{devices,platform,sharing}/**';

const NO_NODE = {
  regex: `^(node:|(${builtinModules.join('|')})$)`,
  message: 'This code also runs in browsers. Reach Node through the platform of the store.',
};

function restrictImports(name, allowed, ...more) {
  const patterns = [
    {
      regex: `^(treering(/|$)|@treering/(?!(${allowed.join('|')})$))`,
      message: `${name} may import only: ${allowed.join(', ') || 'its own files'}.`,
    },
    {
      regex: `^(\\.\\./)+(packages/)?(${WORKSPACES.join('|')})/src(/|$)`,
      message: 'Import another workspace as @treering/<name>.',
    },
    ...more,
  ];
  return { 'no-restricted-imports': ['error', { patterns }] };
}

function importRules([name, allowed]) {
  const inTests = new Set([name, ...allowed, 'core', 'db', 'testkit']);
  return [
    {
      files: [`packages/${name}/**/*.ts`],
      rules: restrictImports(name, allowed, ...(PORTABLE.includes(name) ? [NO_NODE] : [])),
    },
    {
      files: TESTS.map((tests) => [`packages/${name}/**/*.ts`, tests]),
      rules: restrictImports(`A test of ${name}`, [...inTests]),
    },
  ];
}

export default defineConfig(
  globalIgnores([
    'dist',
    'coverage',
    '.cache',
    'packages/bench/.peers',
    'docs/.vitepress/{cache,dist,.temp}',
  ]),
  js.configs.recommended,
  typescript.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    rules: {
      eqeqeq: ['error', 'always', { null: 'ignore' }],
      '@typescript-eslint/consistent-type-imports': ['error', { disallowTypeAnnotations: false }],
      '@typescript-eslint/no-unused-vars': [
        'error',
        { argsIgnorePattern: '^_', varsIgnorePattern: '^_', ignoreRestSiblings: true },
      ],
    },
  },
  { files: ['docs/.vitepress/**'], languageOptions: { globals: globals.browser } },
  vue.configs['flat/essential'].map((config) => ({ ...config, files: ['**/*.vue'] })),
  {
    files: ['**/*.vue'],
    languageOptions: { parserOptions: { parser: typescript.parser } },
    // What users type into the playground must stay text.
    rules: { 'vue/no-v-html': 'error' },
  },
  { files: ['**/*.cjs'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
  {
    files: ['packages/**/*.ts'],
    ignores: TESTS,
    rules: {
      // With `strict`, the compiler already demands the type of every parameter it cannot infer.
      '@typescript-eslint/explicit-function-return-type': 'error',
      '@typescript-eslint/explicit-module-boundary-types': 'error',
    },
  },
  Object.entries(MAY_IMPORT).flatMap(importRules),
  {
    files: [`${NODE_SEAM}/*.ts`],
    ignores: TESTS,
    rules: restrictImports('store', MAY_IMPORT.store),
  },
);
