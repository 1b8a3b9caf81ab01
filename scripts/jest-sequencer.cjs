// With no durations from an earlier run, jest starts the longest files first. These are short and
// slow, so they would come last and leave the other cores idle.
const { default: Sequencer } = require('@jest/test-sequencer');

const SLOW = /[\\/](run|api|crashes|fuzz|cluster|abstract-level)\.test\.ts$/;

module.exports = class extends Sequencer {
  async sort(tests) {
    const sorted = await super.sort(tests);
    return sorted.sort((a, b) => SLOW.test(b.path) - SLOW.test(a.path));
  }
};
