// Quadstore, an RDF database written for Level, on the adapter. Prints what its queries find.
import { Quadstore } from 'quadstore';
import { DataFactory } from 'rdf-data-factory';
import { TreeringLevel } from './index';

const rdf = new DataFactory();
const [knows, age] = [rdf.namedNode('ex:knows'), rdf.namedNode('ex:age')];
const person = (number: number): ReturnType<typeof rdf.namedNode> => rdf.namedNode(`ex:${number}`);
const integer = (number: number) =>
  rdf.literal(String(number), rdf.namedNode('http://www.w3.org/2001/XMLSchema#integer'));

async function withStore<T>(work: (store: Quadstore) => Promise<T>): Promise<T> {
  const store = new Quadstore({ backend: new TreeringLevel(process.argv[2]), dataFactory: rdf });
  await store.open();
  try {
    return await work(store);
  } finally {
    await store.close();
  }
}

async function main(): Promise<void> {
  await withStore(async (store) => {
    const quadsOf = (number: number) => [
      rdf.quad(person(number), knows, person(number % 10)),
      rdf.quad(person(number), age, integer(number)),
    ];
    await Promise.all([...Array(300).keys()].map((number) => store.multiPut(quadsOf(number))));
    await store.del(rdf.quad(person(13), knows, person(3)));
  });
  const answers = await withStore(async (store) => {
    const friends = await store.get({ predicate: knows, object: person(3) });
    const oldest = await store.get({
      predicate: age,
      object: { termType: 'Range', gt: integer(296) },
    });
    return {
      quads: (await store.get({})).items.length,
      friends: friends.items.length,
      oldest: oldest.items.map((quad) => quad.subject.value),
    };
  });
  console.log(JSON.stringify(answers));
}

void main();
