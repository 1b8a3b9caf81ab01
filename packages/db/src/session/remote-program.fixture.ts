// Runs the functions that a test sends, as a worker or as a child process.
import { parentPort } from 'node:worker_threads';
import { open, scopeOf } from '../index';

const context = { open, scopeOf };
const send = (message: object) =>
  parentPort ? parentPort.postMessage(message) : process.send!(message);

(parentPort ?? process).on('message', async ({ source, argument }) => {
  try {
    send({ result: await new Function(`return ${source}`)()(context, argument) });
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    send({ error: { code, message } });
  }
});
