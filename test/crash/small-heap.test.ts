import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';

const RUNS = '60';

test('accepted runs that outgrow the heap go on, and their log opens again', { timeout: 300_000 }, async () => {
  const dataDir = mkdtempSync(join(tmpdir(), 'amends-'));
  onTestFinished(() => rmSync(dataDir, { recursive: true, force: true }));
  const heap = ['--max-old-space-size=160', '--max-semi-space-size=4'];
  const play = (task) =>
    promisify(execFile)(process.execPath, [
      ...heap,
      join(import.meta.dirname, 'fixtures/hoard.js'),
      dataDir,
      task,
      RUNS,
    ]);
  await expect(play('grow')).rejects.toMatchObject({ signal: 'SIGKILL', stderr: '' });
  expect((await play('end')).stdout).toBe(`${RUNS}\n`);
});
