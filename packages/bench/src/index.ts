export type { Figures, Job, Suite } from './suite';
