// Whether every line of a release's API.md is still offered. A line may have become wider.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import ts from 'typescript';
import { root } from '../npm.mjs';

/** Programs make values of these types, which must accept all that they did. The rest they only use. */
const INPUT = /(Options|Range|^Codec)$/;

/** What API.md leaves out. */
const IMPORTS = {
  'treering/store': `import type { CollectionKind } from 'treering';`,
  'treering/htree': `
    import type { Codec, Key } from 'treering';
    import type { BTreeChange } from 'treering/core';`,
  'treering/opfs': `import type { Database, OpenOptions } from 'treering';`,
  'treering/lean': `
    import type { Database, open as open$1 } from 'treering';
    import type { OpfsOptions } from 'treering/opfs';`,
  'treering/keyv': `import type { Database, OpenOptions } from 'treering';`,
  'treering/replica': `import type { Database } from 'treering';`,
  'treering/level': `
    import type * as Abstract from 'abstract-level';
    import { AbstractLevel, type AbstractDatabaseHooks } from 'abstract-level';
    import type { OpenOptions as OpenOptions$1 } from 'treering';`,
};

const sectionsOf = (folder) =>
  fs.readFileSync(path.join(folder, 'API.md'), 'utf8').split(/^## /m).slice(1);
const nameOf = (node) => (node.declarationList?.declarations[0] ?? node).name;
const listOf = (nodes, show = (node) => node.getText()) => nodes?.map(show).join(', ');
const angled = (text) => (text ? `<${text}>` : '');

/** The compiler lets a method's parameters narrow, but not those of a function in a property. */
function strictly(node) {
  if (!ts.isInterfaceDeclaration(node) || INPUT.test(node.name.text)) return node.getText();
  const members = new Map();
  for (const member of node.members) {
    const { name, questionToken, typeParameters, parameters, type } = member;
    const key = name.getText() + (questionToken ? '?' : '');
    const start = parameters ? `${angled(listOf(typeParameters))}(${listOf(parameters)}) => ` : '';
    members.set(key, [...(members.get(key) ?? []), `(${start}${type.getText()})`]);
  }
  const lines = [...members].map(([key, overloads]) => `${key}: ${overloads.join(' & ')};`);
  return `${node.getText().slice(0, node.members.pos - node.getStart())}\n${lines.join('\n')}\n}`;
}

/** Declares each export `X` of the release as `WasX`, among today's types, and assigns between them. */
function programFor(section) {
  const entry = section.split('\n')[0];
  const code = /```ts\n(.*)```/s.exec(section)[1];
  const { statements } = ts.createSourceFile('api.ts', code, ts.ScriptTarget.Latest, true);
  const names = new Set();
  const lines = statements.flatMap((node) => {
    if (ts.isExportDeclaration(node)) {
      return `import ${node.exportClause.getText()} from '${entry}';`;
    }
    if (!node.getText().startsWith('export ')) return strictly(node);
    const name = nameOf(node).text;
    const declaration = strictly(node).replace(new RegExp(`\\b${name}\\b`), `Was${name}`);
    if (names.has(name)) return declaration;
    names.add(name);
    const start = [declaration, `import { ${name} } from '${entry}';`];
    if (!ts.isInterfaceDeclaration(node) && !ts.isTypeAliasDeclaration(node)) {
      return [...start, `${name} satisfies typeof Was${name};`];
    }
    // The compiler cannot relate a conditional type to a copy of it, so its text has to stay.
    if (node.type && ts.isConditionalTypeNode(node.type)) {
      assert.ok(sectionsOf(root).join().includes(node.getText()), `the type ${name} has changed`);
      return start;
    }
    const generic = angled(listOf(node.typeParameters));
    const now = name + angled(listOf(node.typeParameters, ({ name }) => name.text));
    const assign = (from, to) => `(function ${generic}(x: ${from}): ${to} { return x; });`;
    const isInput = INPUT.test(name) || ts.isTypeAliasDeclaration(node);
    return [
      ...start,
      isInput ? assign(`Was${now}`, now) : assign(now, `Was${now}`),
      ts.isInterfaceDeclaration(node) ? assign(`keyof Was${now}`, `keyof ${now}`) : '',
    ];
  });
  return [IMPORTS[entry] ?? '', ...lines].join('\n');
}

function checkTypes(folder, sections) {
  // Inside this checkout and outside the release's, so that `treering` is the current build.
  const files = sections.map((section, at) => {
    const file = `${folder}-api-${at}.mts`;
    fs.writeFileSync(file, programFor(section));
    return file;
  });
  files.push(path.join(root, 'scripts', 'releases', 'program.mts'));
  const options = {
    strict: true,
    skipLibCheck: true,
    module: ts.ModuleKind.Node16,
    lib: ['lib.es2023.d.ts'],
    types: ['node'],
  };
  const problems = ts.getPreEmitDiagnostics(ts.createProgram(files, options));
  assert.ok(problems.length === 0, ts.formatDiagnostics(problems, ts.createCompilerHost(options)));
}

/** A command or flag may gain choices and optional arguments or drop a demand, but make no new one. */
function checkCommand(before, now) {
  const wordsOf = (line) => line.split(/[\s,;().|]+/).filter(Boolean);
  const optional = (word) => word.replace(/^<(.*)>$/, '[$1]');
  const offers = (words, wanted) =>
    wanted.every((word) => words.includes(word) || words.includes(optional(word))) &&
    words.every((word) => wanted.includes(word) || !/^(<|required$)/.test(word));
  const blocksOf = (text) =>
    text
      .replace(/```.*\n/g, '')
      .split('\n\n')
      .map((block) => block.trim().split('\n').map(wordsOf));
  for (const lines of blocksOf(before)) {
    const block = blocksOf(now).find(([first]) => offers(first, lines[0])) ?? [];
    for (const line of lines) {
      const isOffered = block.some((words) => offers(words, line));
      assert.ok(isOffered, `"${lines[0].join(' ')}" no longer offers "${line.join(' ')}"`);
    }
  }
}

export function checkApi({ folder }) {
  const sections = sectionsOf(folder);
  // `check:api` holds the current API.md to the build.
  checkCommand(sections.pop(), sectionsOf(root).pop());
  checkTypes(folder, sections);
  return 'its API is still offered';
}
