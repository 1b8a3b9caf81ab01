// Writes API.md from the built types and the command's definition. With --check, it only compares.
//
// Comments are left out, so the report changes only when something that programs rely on does.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { format, resolveConfig } from 'prettier';
import { require as requireSource } from 'tsx/cjs/api';
import ts from 'typescript';
import { root } from './npm.mjs';

const REPORT = path.join(root, 'API.md');
const HEADING = `# Public API

Everything that programs and scripts may rely on. \`npm run api\` writes this file, and
\`npm run check:api\` fails when it differs from the build. CONTRIBUTING.md says which changes are allowed.`;

const manifest = JSON.parse(fs.readFileSync(path.join(root, 'package.json'), 'utf8'));
const entryPoints = Object.entries(manifest.exports)
  .filter(([, target]) => target.import !== undefined)
  .map(([entry, target]) => ({
    name: path.posix.join(manifest.name, entry),
    file: path.join(root, target.import.types),
  }));

const program = ts.createProgram(
  entryPoints.map(({ file }) => file),
  { module: ts.ModuleKind.Node16, noLib: true, types: [] },
);
const checker = program.getTypeChecker();
const printer = ts.createPrinter({ removeComments: true, newLine: ts.NewLineKind.LineFeed });

const byName = (a, b) => (a.name < b.name ? -1 : Number(a.name > b.name));
const resolve = (symbol) =>
  symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;

/** The top-level statements of our own that declare a symbol. */
function statementsOf(symbol) {
  return (symbol.declarations ?? [])
    .map((node) => (ts.isVariableDeclaration(node) ? node.parent.parent : node))
    .filter((node) => node.parent !== undefined && ts.isSourceFile(node.parent))
    .filter(
      (node) => !path.relative(path.join(root, 'dist'), node.parent.fileName).startsWith('.'),
    );
}

function print(symbol, prefix) {
  return statementsOf(symbol)
    .map((node) => printer.printNode(ts.EmitHint.Unspecified, node, node.parent))
    .map((text) => prefix + text.replace(/^\s*#private;\n/m, ''))
    .join('\n');
}

/** The symbols with all that their declarations mention, as those are part of the promise too. */
function withMentioned(symbols) {
  const found = new Set(symbols);
  const visit = (node) => {
    const symbol = ts.isIdentifier(node) ? checker.getSymbolAtLocation(node) : undefined;
    if (symbol && statementsOf(resolve(symbol)).length > 0) found.add(resolve(symbol));
    ts.forEachChild(node, visit);
  };
  for (const symbol of found) statementsOf(symbol).forEach(visit);
  return [...found];
}

// What has been printed, so that nothing is printed twice: exports by entry point, and the rest.
const shown = new Map();
const mentioned = new Set();

function describeEntryPoint({ name, file }) {
  const module = checker.getSymbolAtLocation(program.getSourceFile(file));
  const exported = checker.getExportsOfModule(module).sort(byName);
  const blocks = exported.map((alias) => {
    const symbol = resolve(alias);
    const isTypeOnly = alias.declarations.some(ts.isTypeOnlyImportOrExportDeclaration);
    const item = `${isTypeOnly ? 'type ' : ''}${alias.name}`;
    if (shown.has(symbol)) return `export { ${item} } from '${shown.get(symbol)}';`;
    shown.set(symbol, name);
    const isPlain = symbol.name === alias.name && !(isTypeOnly && symbol.valueDeclaration);
    if (isPlain) return print(symbol, 'export ');
    const renamed = `${isTypeOnly ? 'type ' : ''}${symbol.name} as ${alias.name}`;
    return `${print(symbol, '')}\nexport { ${renamed} };`;
  });
  const hidden = withMentioned(exported.map(resolve)).filter((symbol) => !shown.has(symbol));
  for (const symbol of hidden.sort(byName)) {
    if (mentioned.has(symbol)) continue;
    mentioned.add(symbol);
    blocks.push(`// Not exported, but part of the types above.\n${print(symbol, '')}`);
  }
  return `## ${name}\n\n\`\`\`ts\n${blocks.join('\n\n')}\n\`\`\``;
}

function describeFlag({ flags, mandatory, argChoices, defaultValue }) {
  const notes = [
    mandatory && 'required',
    argChoices && `one of ${argChoices.join(', ')}`,
    defaultValue !== undefined && `${JSON.stringify(defaultValue)} by default`,
  ].filter(Boolean);
  return `    ${flags}${notes.length > 0 ? `  (${notes.join('; ')})` : ''}`;
}

function describeCommand(command, prefix) {
  const names = [command.name(), ...command.aliases()].join('|');
  const flags = command.options.map(describeFlag).sort();
  return [
    [...prefix, names, command.usage().replace(/ ?\[options\] ?/, '')].join(' '),
    ...flags,
  ].join('\n');
}

function describeCommandLine() {
  const { programFor } = requireSource('../packages/cli/src/program.ts', import.meta.url);
  const { EXIT } = requireSource('../packages/cli/src/errors.ts', import.meta.url);
  const top = programFor({ host: { version: manifest.version } });
  const commands = top.commands.map((command) => describeCommand(command, [top.name()])).sort();
  const codes = Object.entries(EXIT).map(([meaning, code]) => `${code} (${meaning})`);
  const text = [describeCommand(top, []), ...commands].join('\n\n');
  return `## The command\n\n\`\`\`text\n${text}\n\`\`\`\n\nExit codes: ${codes.join(', ')}.`;
}

const sections = entryPoints.map(describeEntryPoint);
const report = await format([HEADING, ...sections, describeCommandLine()].join('\n\n'), {
  ...(await resolveConfig(REPORT)),
  parser: 'markdown',
});

if (!process.argv.includes('--check')) {
  fs.writeFileSync(REPORT, report);
} else if (report !== fs.readFileSync(REPORT, 'utf8')) {
  const built = path.join(root, '.cache', 'API.md');
  fs.mkdirSync(path.dirname(built), { recursive: true });
  fs.writeFileSync(built, report);
  spawnSync('git', ['--no-pager', 'diff', '--no-index', REPORT, built], { stdio: 'inherit' });
  console.error('The public API differs from API.md. If that is meant, run `npm run api`.');
  process.exitCode = 1;
}
