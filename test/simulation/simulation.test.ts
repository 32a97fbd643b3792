import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { BREAKS } from './breaks.js';
import { CI_RUNS } from './size.js';

const soak = (...options) =>
  promisify(execFile)(process.execPath, [join(import.meta.dirname, 'soak.js'), ...options], {
    maxBuffer: 2 ** 28,
  }).catch((failure) => failure);

test('the fixed seeds hold, and meet every fault and every ending', { timeout: 300_000 }, async () => {
  const { stdout } = await soak(`--runs=${CI_RUNS}`);
  expect(stdout).toContain(`${CI_RUNS} runs of seeds 1 to`);
  const expected = `committed aborted stuck void pending crashAtWrite failedWrite lostMessage doubledMessage slowMessage
    killCoordinator closeCoordinator deposeCoordinator killWorker freezeWorker blockWorker flushRedis restartRedis jumpClock slowCall
    ticks deletions undone repair fullSite fullRate`;
  for (const what of expected.split(/\s+/)) expect(stdout).toContain(what);
  const reached = [
    ...['run', 'resolve', 'prepare', 'commit', 'compensate', 'abort'].map((handler) => `pending ${handler}`),
    ...['success', 'refusal'].flatMap((verdict) => ['applied', 'kept', 'repeated'].map((to) => `${verdict} ${to}`)),
    ...['refusal contradicted', 'after a refusal: pivot', 'after a refusal: compensatable', 'for a forgotten round'],
    ...['lostWebhook', 'undo with a token', 'rounds forgotten', 'records compacted', 'last states judged', 'its max'],
    ...['payloads judged', 'sleeps judged', 'signal: by item', 'signal: repeated', 'began', 'waived', 'left empty'],
  ];
  for (const what of reached) expect(stdout).toContain(what);
});

test.each([1, 2, 3, 4])('seed %i replays exactly', async (seed) => {
  const [first, second] = await Promise.all([soak(`--seed=${seed}`), soak(`--seed=${seed}`)]);
  expect(first.stdout).toContain('takes effect');
  // Stack traces are in the facts, and are as repeatable as the rest.
  expect(second.stdout).toBe(first.stdout);
});

test.each(BREAKS)('the break "%s" still fits its source', (_name, file, sound) => {
  expect(readFileSync(join(import.meta.dirname, '../..', file), 'utf8').split(sound)).toHaveLength(2);
});
