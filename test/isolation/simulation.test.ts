import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { CI_HISTORIES, CI_HISTORIES_OF } from '../simulation/size.js';

const POLICIES = [
  'keyLocks',
  'siteGraph',
  'siteQueue',
  'accessGraph',
  'syncPoints',
  'marks',
  'polarized',
  'forbid',
  'nested',
];

async function soak(...options) {
  const script = join(import.meta.dirname, '../simulation/isolation/soak.js');
  const { stdout } = await promisify(execFile)(process.execPath, [script, ...options], { timeout: 280_000 }).catch(
    (failure) => failure,
  );
  expect(stdout).not.toContain('fails');
  return stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
}

async function soakAll(...options) {
  const tallies = await soak(...options);
  expect(tallies.map(({ policy }) => policy)).toEqual(POLICIES);
  return tallies;
}

test('every policy keeps its guarantee through crashes, and ends every run', { timeout: 300_000 }, async () => {
  for (const tally of await soakAll(`--histories=${CI_HISTORIES}`)) {
    expect(tally.histories).toBe(CI_HISTORIES);
    expect(Object.keys(tally)).toEqual(
      expect.arrayContaining(['aborted', 'undone', 'crashAtWrite', 'killCoordinator', 'pending', 'startedAt']),
    );
  }
});

test.each(Object.entries(CI_HISTORIES_OF))(
  'so does %s, in %i histories',
  { timeout: 300_000 },
  async (policy, histories) => {
    expect(await soak(`--policy=${policy}`, `--histories=${histories}`)).toMatchObject([{ policy, histories }]);
  },
);

test('the same seeds in no domain fail each check', { timeout: 300_000 }, async () => {
  for (const tally of await soakAll('--histories=100', '--bare')) expect(tally).toHaveProperty('anomalies');
});
