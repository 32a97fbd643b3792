import { pending } from 'amends';
import { expect, test } from 'vitest';
import { durationOf } from '../../src/observability/observers/run-duration.js';
import { open } from '../support/engines.js';
import { flow, recordedLog } from './watching.js';

test('a webhook that never comes is logged, and so is one that does, without its output', async () => {
  const run = () => pending('TOKEN', { timeout: 1 });
  const workflow = flow((step) => step.pivot('charge', { retry: { attempts: 1 }, run }));
  const { logger, lines, raw } = recordedLog('info');
  const { engine } = await open([workflow], { logger });
  const started = await engine.start(workflow, null);
  await expect.poll(() => started.status()).toBe('stuck');
  await engine.complete('TOKEN', { output: 'OUTPUT' });
  await started.result();
  expect(lines().map(({ msg }) => msg)).toEqual(['Outcome overdue', 'Step stuck', 'Outcome received', 'Run committed']);
  expect(raw.join('')).not.toContain('OUTPUT');
});

test.for([
  [undefined, 90],
  [60, 40],
  [0, 90],
  [500, 0],
])('a run that is stored at 10 to begin at %s, and ends at 100, took %s', ([beginsAt, took]) => {
  expect(durationOf({ at: 10, beginsAt }, 100)).toBe(took);
});
