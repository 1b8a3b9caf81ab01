// The process of one run. Its arguments: the bundled suite's URL, the job, the entries, a folder.
import type { Suite } from './suite';

const [suiteUrl, jobName, entries, folder] = process.argv.slice(2);
const { suite }: { suite: Suite } = await import(suiteUrl);
const job = suite.jobs(Number(entries)).find(({ name }) => name === jobName);
if (!job) throw new Error(`No job is named ${jobName}.`);
process.send?.(await job.run(folder), () => process.disconnect());
