import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { describeWithPostgres, startPostgres } from '../support/postgres.js';
import { describeWithRedis, startRedis } from '../support/redis.js';
import { input, sandbox, stackFrame } from './sandbox.js';

const flows = fileURLToPath(new URL('../support/flows.ts', import.meta.url));
const at = '2030-01-02T03:04:05.000Z';
const dated = JSON.stringify({ at });
const slow = { timeout: 90_000 };

async function reachesCoordinator(place) {
  const { amends, daemon, json } = sandbox();
  await daemon(['dev', flows, ...place]);
  const ask = (...args) => json([...args, ...place]);

  async function payment() {
    expect(await ask('complete', 'a/b', '--output', dated)).toEqual({ status: 'kept' });
    await ask('start', 'pay', '--id', 'a', ...input({ token: 'a/b', early: true }));
    const waited = amends(['output', 'a', 'charge', ...place]);
    expect(await ask('signal', 'a', 'go', '--id', 'once')).toEqual({ id: 'a', status: 'delivered' });
    expect(await waited).toMatchObject({ code: 0, stdout: `${dated}\n` });
  }
  async function later() {
    await ask('start', 'parcels', '--id', 'b', '--at', '2999-01-01T01:00+01:00');
    expect(await ask('describe', 'b')).toMatchObject({ reason: 'It begins at 2999-01-01T00:00:00.000Z.' });
  }
  await Promise.all([payment(), later()]);
}

test('complete, signal --id, output, describe and start --at reach an engine through its folder', slow, () =>
  reachesCoordinator([]),
);

describeWithRedis('over Redis', () => {
  test('they reach the coordinator', slow, async () => {
    const redis = await startRedis();
    onTestFinished(() => redis.close());
    await reachesCoordinator(['--redis', redis.url]);
  });
});

describeWithPostgres('with --log', () => {
  test('they reach the coordinator', slow, async () => {
    const postgres = await startPostgres();
    onTestFinished(() => postgres.close());
    await reachesCoordinator(['--log', postgres.url]);
  });
});

test('with nothing running, an outcome is checked against the module, and nothing waits', slow, async () => {
  const { amends, launch, json } = sandbox();
  const run = ['run', flows, 'pay', '--id', 'a', ...input({ token: 'pi_1' })];
  const waiting = launch(run);
  await waiting.prints('charge awaits the outcome of pi_1');
  expect((await waiting.stop('SIGKILL')).stdout).toContain('remind is given up, and the run goes on');

  expect((await amends(['show', 'a'])).stdout).toMatch(
    /remind \(notify\) {2}failed[^]*charge \(pivot\) {2}awaiting[^]*returned pending\(\)[^]*token pi_1/,
  );
  expect((await amends(['describe', 'a'])).stdout).toContain('charge  awaiting  token pi_1');
  expect(await json(['output', 'a', 'reserve'])).toEqual({ output: { cents: '500' } });
  const complete = ['complete', 'pi_1', '--output', dated];
  for (const [args, message] of [
    [['output', 'a', 'charge'], 'no coordinator is running'],
    [complete, '--module'],
    [['complete', 'pi_1'], '--done'],
    [['start', 'pay', '--at', '01/02/2030'], 'ISO instant'],
  ]) {
    const { code, stderr } = await amends(args);
    expect({ code, stderr }).toEqual({ code: 2, stderr: expect.stringContaining(message) });
    expect(stderr).not.toMatch(stackFrame);
  }
  expect((await amends([...complete, '--module', flows])).stdout).toMatch(/^applied: .*when one next starts/);
  expect(await json(run)).toMatchObject({ status: 'committed', output: { at } });
  expect(await amends(['signal', 'a', 'go', '--id', 'late', '--module', flows])).toMatchObject({
    code: 2,
    stdout: expect.stringMatching(/^unused: /),
  });
});

test('show gives the latest rounds of a loop by their index, and its state', slow, async () => {
  const { amends, launch } = sandbox();
  const running = launch(['run', flows, 'billing', '--id', 'a', ...input(130)]);
  await running.prints('stop[130] waits for its signal');
  const { stdout } = await amends(['show', 'a']);
  expect(stdout).toMatch(/state \{"month":130,"isOver":false\}\n.*131 rounds, 31 forgotten, 95 more in --json/);
  expect(stdout.match(/round \d+/g)).toEqual([126, 127, 128, 129, 130].map((round) => `round ${round}`));
  await amends(['signal', 'a', 'stop[130]', '--payload', 'true']);
  expect(await running.ended).toMatchObject({ code: 0, stdout: expect.stringContaining('months begins round 130') });
});

test('start --each gives every run its --at', slow, async () => {
  const { amends, daemon, json } = sandbox();
  await daemon(['dev', flows]);
  await amends(['start', 'parcels', '--each', '-', '--at', '2999-01-01'], { stdin: '1\n2\n' });
  expect((await json(['list'])).map(({ reason }) => reason)).toEqual(
    Array(2).fill('It begins at 2999-01-01T00:00:00.000Z.'),
  );
});
