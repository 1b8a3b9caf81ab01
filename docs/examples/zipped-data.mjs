// A read-only data set that ships inside a zip file, and is queried without unpacking it to disk.
import { readFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { strToU8, unzipSync, zipSync } from 'fflate';
import { open } from 'treering';
import { inTemporaryFolder } from './temporary-folder.mjs';

const DATABASE = 'data/currencies.db';

/** The publisher builds the database in memory, here from the runtime's own currency names. */
function publish(zipFile) {
  const names = new Intl.DisplayNames('en', { type: 'currency' });
  const db = open();
  db.write((tx) => {
    for (const code of Intl.supportedValuesOf('currency')) {
      tx.tree('names').set(code, names.of(code));
      for (const word of names
        .of(code)
        .toLowerCase()
        .match(/\p{L}+/gu)) {
        tx.table('byWord').add(word, code);
      }
    }
  });
  const files = { [DATABASE]: db.toBytes(), 'README.txt': strToU8('Currency codes and names.\n') };
  db.close();
  writeFileSync(zipFile, zipSync(files));
}

/** The consumer inflates that one member, and opens its bytes. */
function openZipped(zipFile) {
  const files = unzipSync(readFileSync(zipFile), { filter: ({ name }) => name === DATABASE });
  if (!files[DATABASE]) throw new Error(`${zipFile} has no ${DATABASE}`);
  return open(files[DATABASE]);
}

await inTemporaryFolder((folder) => {
  const zipFile = path.join(folder, 'currencies.zip');
  publish(zipFile);

  const db = openZipped(zipFile);
  console.log('CHF is the', db.tree('names').get('CHF'));
  console.log('Codes from JP:', ...db.tree('names').keys({ prefix: 'JP' }));
  console.log('Named krone:', ...db.table('byWord').valuesOf('krone'));
  try {
    db.tree('names').set('XYZ', 'Play money');
  } catch (error) {
    console.log('Writing fails with', error.code);
  }
  db.close();
});
