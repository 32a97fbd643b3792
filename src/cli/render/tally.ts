import type { Tally } from '../../store/restore.js';
import { counted } from './count.js';

export function describeTally({ runs, unfinished }: Tally): string {
  return `${counted(runs, 'run')} (${counted(unfinished)} unfinished)`;
}
