// Indexes the words of a folder, one commit per file, while readers stay at earlier revisions.
//
//   npm start [-- folder [new-database-file]]
import { existsSync } from 'node:fs';
import path from 'node:path';
import { open } from 'treering';
import { countWords, quote, readTexts, typedPath } from './text-files.mjs';
import { inTemporaryFolder } from './temporary-folder.mjs';

/** Adds one file. Both trees change together, or neither does. */
function addFile(tx, name, counts) {
  const totals = tx.tree('totals'); // word → occurrences
  const places = tx.tree('places'); // [word, file] → occurrences
  for (const [word, count] of counts) {
    totals.set(word, (totals.get(word) ?? 0) + count);
    places.set([word, name], count);
  }
}

/** Reads every entry, from the database or from a snapshot of it. */
function wordsIn(source) {
  let words = 0;
  for (const count of source.tree('totals').values()) words += count;
  return words;
}

function buildIndex(folder, file) {
  const db = open(file);
  const readers = [];
  let words = 0;
  try {
    for (const { name, text } of readTexts(folder)) {
      const counts = countWords(text);
      db.write((tx) => addFile(tx, name, counts));
      for (const count of counts.values()) words += count;
      // At revisions 1, 4, 16 and so on, a reader stays behind.
      if (db.revision === 4 ** readers.length) readers.push({ snapshot: db.snapshot(), words });
    }
    if (words === 0) throw new Error(`There is no text to index in ${quote(folder)}.`);
    console.log(`Indexed ${words} words of ${quote(folder)} in ${db.revision} commits.\n`);

    for (const { snapshot, words: expected } of readers) {
      const found = wordsIn(snapshot);
      if (found !== expected) throw new Error(`A reader saw ${found} words, not ${expected}.`);
      console.log(`The reader at revision ${snapshot.revision} still counts ${found} words.`);
      snapshot.close();
    }
  } finally {
    db.close();
  }
}

function report(file) {
  const db = open(file, { readOnly: true });
  try {
    const { ok, problems } = db.check();
    if (!ok) throw new Error(`The check failed: ${JSON.stringify(problems)}`);
    const totals = db.tree('totals');
    console.log(`\nReopened and checked: ${wordsIn(db)} words, ${totals.size} of them different.`);

    for (const [word, count] of [...totals].sort((a, b) => b[1] - a[1]).slice(0, 5)) {
      const files = db.tree('places').count({ prefix: [word] });
      console.log(`${String(count).padStart(8)} × ${quote(word)}, files: ${files}`);
    }
  } finally {
    db.close();
  }
}

try {
  const [folder = path.join(import.meta.dirname, '../..'), kept] = process.argv
    .slice(2)
    .map(typedPath);
  if (kept && existsSync(kept)) throw new Error(`${quote(kept)} exists. Name a new file.`);
  await inTemporaryFolder((scratch) => {
    const file = kept ?? path.join(scratch, 'words.db');
    buildIndex(folder, file);
    report(file);
  });
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
}
