// A directory in the manner of an LDAP server: entries in a master tree, found through indexes.
import path from 'node:path';
import { codecs, open } from 'treering';
import { Dn, foldCase } from './dn.mjs';
import { inTemporaryFolder } from './temporary-folder.mjs';

/** The attributes that entries may have. Stored entries hold the numbers, so never reuse one. */
const SCHEMA = [
  { number: 1, name: 'objectClass', indexed: true },
  { number: 2, name: 'mail', indexed: true },
  { number: 3, name: 'description', indexed: false },
];

/** Stores `{ dn, attributes }`. The schema registry lives in here; the engine never sees it. */
function entryCodec(schema) {
  const lookUp = (field, wanted) => {
    const attribute = schema.find((each) => each[field] === wanted);
    if (!attribute) throw new Error(`the schema has no attribute ${wanted}`);
    return attribute;
  };
  return {
    id: 'directory-entry-1',
    encode({ dn, attributes }) {
      const rows = Object.entries(attributes).map(([name, values]) => [
        lookUp('name', name).number,
        values,
      ]);
      return codecs.value.encode([String(dn), rows]);
    },
    decode(bytes) {
      const [dn, rows] = codecs.value.decode(bytes);
      const named = rows.map(([number, values]) => [lookUp('number', number).name, values]);
      return { dn: new Dn(dn), attributes: Object.fromEntries(named) };
    },
  };
}

class Directory {
  #db;
  #master; // the key of a Dn → its entry
  #indexes; // attribute → a table from each value to the keys of the entries that have it

  constructor(db, schema) {
    const indexed = schema.filter((attribute) => attribute.indexed);
    this.#db = db;
    this.#master = db.tree('master', { value: entryCodec(schema) });
    this.#indexes = new Map(indexed.map(({ name }) => [name, db.table(`index:${name}`)]));
  }

  add(name, attributes) {
    const entry = { dn: Dn.from(name), attributes };
    const key = entry.dn.toKey();
    this.#db.write((tx) => {
      const master = this.#master.in(tx);
      const parent = entry.dn.getParent();
      if (master.has(key)) throw new Error(`${name} exists already`);
      if (parent.size > 0 && !master.has(parent.toKey())) throw new Error(`${name} has no parent`);
      for (const [index, value] of this.#indexRows(tx, entry)) index.add(value, key);
      // If the codec refuses the entry, the index rows above are rolled back with it.
      master.set(key, entry);
    });
  }

  /** Removes an entry with all that is under it, and returns how many went. */
  removeSubtree(name) {
    const subtree = { prefix: Dn.from(name).toKey() };
    return this.#db.write((tx) => {
      for (const [key, entry] of this.#master.in(tx).entries(subtree)) {
        for (const [index, value] of this.#indexRows(tx, entry)) index.delete(value, key);
      }
      return this.#master.in(tx).deleteRange(subtree);
    });
  }

  /** The entries at or under `base`, parents first. */
  subtree(base) {
    return [...this.#master.values({ prefix: Dn.from(base).toKey() })];
  }

  /** Those of them whose indexed `attribute` has `value`. Index and master are of one revision. */
  search(base, attribute, value) {
    const index = this.#indexes.get(attribute);
    if (!index) throw new Error(`${attribute} has no index`);
    return this.#db.read((snapshot) => {
      const keys = index.in(snapshot).valuesOf(foldCase(value), { prefix: Dn.from(base).toKey() });
      return Array.from(keys, (key) => this.#master.in(snapshot).get(key));
    });
  }

  *#indexRows(tx, { attributes }) {
    for (const [name, index] of this.#indexes) {
      for (const value of attributes[name] ?? []) yield [index.in(tx), foldCase(value)];
    }
  }
}

await inTemporaryFolder((folder) => {
  const db = open(path.join(folder, 'directory.db'));
  const directory = new Directory(db, SCHEMA);
  const show = (title, entries) => console.log(`${title}: ${entries.map((e) => e.dn).join(' | ')}`);
  const person = (mail) => ({ objectClass: ['person'], mail: [mail] });

  directory.add('dc=example', { objectClass: ['domain'] });
  directory.add('ou=Staff,dc=example', { objectClass: ['unit'] });
  directory.add('ou=Staffing,dc=example', { objectClass: ['unit'], description: ['Hiring'] });
  directory.add('cn=Lovelace\\, Ada,ou=Staff,dc=example', person('ada@example.org'));
  directory.add('cn=Bob,ou=Staffing,dc=example', person('bob@example.org'));
  try {
    directory.add('cn=Eve,dc=example', { ...person('eve@example.org'), shoeSize: ['38'] });
  } catch (error) {
    console.log(`Refused: ${error.message}`);
  }

  show('Under Staff', directory.subtree('OU=staff, DC=Example'));
  show('By mail', directory.search('dc=example', 'mail', 'BOB@example.org'));
  show('People', directory.search('dc=example', 'objectClass', 'person'));
  console.log(`Removed ${directory.removeSubtree('ou=Staff,dc=example')} entries`);
  show('People', directory.search('dc=example', 'objectClass', 'person'));
  db.close();
});
