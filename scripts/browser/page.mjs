// The page of check.mjs, which reaches it through `globalThis.tab`.
import { openOpfs } from 'treering/opfs';

let worker, answer;
const tab = (globalThis.tab = {
  acknowledged: 0,
  call(message) {
    worker ??= start();
    worker.postMessage(message);
    return new Promise((resolve) => (answer = resolve));
  },
  terminate() {
    worker.terminate();
    worker = undefined;
  },
  openHere: () => openOpfs('here.db').catch(({ code }) => code),
});

function start() {
  const started = new Worker('worker.js', { type: 'module' });
  started.onerror = ({ message }) => answer({ error: { message } });
  started.onmessage = ({ data }) => {
    if ('acknowledged' in data) tab.acknowledged = data.acknowledged;
    else answer(data);
  };
  return started;
}
