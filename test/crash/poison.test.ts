import { fork } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { openEngine } from 'amends';
import { expect, onTestFinished, test } from 'vitest';
import { tempFolder } from '../support/engines.js';
import { describeWithRedis, startRedis } from '../support/redis.js';
import { startAll, workflows } from './fixtures/poison.js';

const program = fileURLToPath(new URL('fixtures/poison.js', import.meta.url));
const statuses = (runs) => Object.fromEntries(runs.map(({ id, status }) => [id, status]));
const ONLY_THE_GUILTY = {
  'pay 1': 'committed',
  'hold 1': 'committed',
  'poison 1': 'aborted',
  'pay 2': 'committed',
  'hold 2': 'committed',
};

function spawn(settings) {
  const child = fork(program, [JSON.stringify(settings)], { execArgv: [] });
  onTestFinished(() => void child.kill('SIGKILL'));
  return child;
}

test('a run that kills its engine at each attempt is the only one that pays', async () => {
  const dataDir = tempFolder();
  let runs;
  let lives = 0;
  while (!runs && ++lives < 10)
    await once(
      spawn({ dataDir }).on('message', (told) => (runs = told)),
      'close',
    );
  expect(statuses(runs)).toEqual(ONLY_THE_GUILTY);
  expect(lives).toBe(4);
});

describeWithRedis('over Redis', () => {
  test('so is one that kills each worker', { timeout: 90_000 }, async () => {
    const server = await startRedis();
    onTestFinished(() => server.close());
    const engine = await openEngine({ workflows, dataDir: tempFolder(), redis: server.url });
    onTestFinished(() => engine.close());
    await startAll(engine);
    // Each is started once the last one's tasks are known to be lost, so that it finds them all waiting.
    const lost = async () => (await engine.run('poison 1').history()).filter(({ type }) => type === 'unknown').length;
    for (const crashes of [1, 2, 3]) {
      await once(spawn({ redis: server.url }), 'close');
      await expect.poll(lost, { timeout: 20_000 }).toBe(crashes);
    }
    spawn({ redis: server.url });
    await expect.poll(async () => statuses(await engine.list()), { timeout: 20_000 }).toEqual(ONLY_THE_GUILTY);
  });
});
