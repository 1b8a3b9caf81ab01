// The part of the word index that has nothing to do with databases: finding and reading text.
import { readdirSync, readFileSync, statSync } from 'node:fs';
import path from 'node:path';

const IGNORED_FOLDER = /^(\..*|node_modules|dist)$/s;
const MAX_FILE_BYTES = 32 * 1024 * 1024;
const LISTED_SKIPS = 10;
/** It starts with a letter. A run of more than 64 letters and digits is data, not a word. */
const WORD = /(?<![\p{L}\p{M}\p{N}])\p{L}[\p{L}\p{M}\p{N}]{0,63}(?![\p{L}\p{M}\p{N}])/gu;

/** npm runs a script in the package's folder, and leaves the user's own in INIT_CWD. */
export function typedPath(argument) {
  const isNpmStart = process.env.npm_lifecycle_event === 'start';
  return path.resolve((isNpmStart && process.env.INIT_CWD) || '.', argument);
}

/** In quotes, and with nothing that a terminal would act on. */
export function quote(text) {
  const escape = (character) => `\\u{${character.codePointAt(0).toString(16)}}`;
  return `"${text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}"]/gu, escape)}"`;
}

export function countWords(text) {
  const counts = new Map();
  for (const [word] of text.toLowerCase().normalize().matchAll(WORD)) {
    counts.set(word, (counts.get(word) ?? 0) + 1);
  }
  return counts;
}

/** Yields the name and text of each file under `folder`, and says which it had to skip. */
export function* readTexts(folder) {
  let skipped = 0;
  const skip = (file, error) => {
    const name = quote(path.relative(folder, file));
    if (++skipped <= LISTED_SKIPS) console.warn(`Skipped ${name}: ${reasonOf(error)}.`);
  };
  const fail = (_, error) => {
    throw new Error(`Cannot index ${quote(folder)}: ${reasonOf(error)}.`);
  };
  // The whole list comes first, so that a database being written in the folder grows unread.
  for (const file of [...filesIn(folder, skip, fail)]) {
    try {
      yield { name: path.relative(folder, file), text: readText(file) };
    } catch (error) {
      skip(file, error);
    }
  }
  if (skipped > LISTED_SKIPS) console.warn(`Skipped ${skipped - LISTED_SKIPS} more.`);
}

function* filesIn(folder, skip, onUnreadable = skip) {
  let entries = [];
  try {
    entries = readdirSync(folder, { withFileTypes: true });
  } catch (error) {
    onUnreadable(folder, error);
  }
  for (const entry of entries.sort((a, b) => (a.name < b.name ? -1 : 1))) {
    const file = path.join(folder, entry.name);
    if (entry.isDirectory()) {
      if (!IGNORED_FOLDER.test(entry.name)) yield* filesIn(file, skip);
    } else if (!entry.name.endsWith('.db')) yield file;
  }
}

function readText(file) {
  const stats = statSync(file);
  // A link to a folder may lead in a circle, and a pipe may never end.
  if (stats.isDirectory()) throw new Error('it is a link to a folder');
  if (!stats.isFile()) throw new Error('it is not a regular file');
  if (stats.size > MAX_FILE_BYTES) throw new Error('it is larger than 32 MiB');
  const bytes = readFileSync(file);
  const encoding = { fffe: 'utf-16le', feff: 'utf-16be' }[bytes.toString('hex', 0, 2)] ?? 'utf-8';
  try {
    const text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
    if (!text.includes('\0')) return text;
  } catch {
    // A guess at a code page would index wrong words.
  }
  throw new Error('it is not text in UTF-8, or in UTF-16 with a byte-order mark');
}

function reasonOf({ code, message }) {
  const known = {
    ENOENT: 'it does not exist',
    ENOTDIR: 'it is not a folder',
    EACCES: 'permission to read it is denied',
    ELOOP: 'it is a link that leads in a circle',
  };
  // The system's own message repeats the path, unescaped.
  return code === undefined ? message : (known[code] ?? `reading it failed with ${code}`);
}
