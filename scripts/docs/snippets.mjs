// Type-checks the js and ts blocks of the README and guides against the built package.
import path from 'node:path';
import ts from 'typescript';
import { root } from '../npm.mjs';
import { docs, filesIn, read } from './pages.mjs';

const FENCE = /^ *```(js|ts|javascript|typescript)\b.*\n([^]*?)^ *```/gm;

// The guides take `db` as given. The other databases appear only as sources of a migration.
const GIVEN = `
declare const db: import('treering').Database;
declare module 'better-sqlite3';
declare module 'classic-level';
declare module 'lmdb';
`;

const OPTIONS = {
  target: ts.ScriptTarget.ES2022,
  lib: ['lib.es2023.d.ts'],
  module: ts.ModuleKind.NodeNext,
  moduleDetection: ts.ModuleDetectionKind.Force,
  types: ['node'],
  strict: true,
  skipLibCheck: true,
  allowJs: true,
  checkJs: true,
  noEmit: true,
};

/** Plain JavaScript does not annotate its parameters. */
const IMPLICIT_ANY = [7006, 7031];

/** Files that exist only in memory, in the package's folder so that it resolves by its name. */
const virtual = (name) => path.join(root, name).replaceAll(path.sep, '/');

function snippetsOf(page) {
  const text = read(root, page);
  return [...text.matchAll(FENCE)].map(({ 1: language, 2: code, index }) => ({
    page,
    code,
    line: text.slice(0, index).split('\n').length + 1,
    extension: language.startsWith('j') ? 'mjs' : 'mts',
  }));
}

export function checkSnippets() {
  const guides = filesIn(path.join(docs, 'guide'), '.md').map((name) => `docs/guide/${name}`);
  const snippets = ['README.md', 'docs/index.md', ...guides].flatMap(snippetsOf);
  const files = new Map(snippets.map((one, at) => [virtual(`snippet${at}.${one.extension}`), one]));
  files.set(virtual('given.d.ts'), { page: 'the given declarations', code: GIVEN, line: 1 });

  const host = ts.createCompilerHost(OPTIONS);
  host.readFile = (file) => files.get(file)?.code ?? ts.sys.readFile(file);
  const program = ts.createProgram([...files.keys()], OPTIONS, host);
  const problems = ts
    .getPreEmitDiagnostics(program)
    .filter(({ file, code }) => !(file?.fileName.endsWith('.mjs') && IMPLICIT_ANY.includes(code)))
    .map(({ file, start, messageText }) => {
      const message = ts.flattenDiagnosticMessageText(messageText, '\n');
      const snippet = files.get(file?.fileName);
      if (!snippet) return message;
      const line = snippet.line + file.getLineAndCharacterOfPosition(start).line;
      return `${snippet.page}:${line}: ${message}`;
    });
  return { summary: `${snippets.length} snippets`, problems };
}
