import { setTimeout as pause } from 'node:timers/promises';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { describeWithRedis, startRedis } from '../support/redis.js';
import { input, sandbox, shop } from './sandbox.js';

const held = [...input({ sku: 'book', holdFor: 'go' }), '--id', 'o-1'];

describeWithRedis('--grace', () => {
  let redis;
  beforeAll(async () => void (redis = await startRedis()));
  afterAll(() => redis?.close());

  // In one test, so that they share the wait.
  test('lets a step outlast the default on every command that runs handlers', { timeout: 90_000 }, async () => {
    const commands = [['run'], ['serve'], ['dev', 'redis'], ['worker', 'redis']];
    const hosts = await Promise.all(
      commands.map(async ([name, overRedis]) => {
        const box = sandbox();
        const place = overRedis ? ['--redis', redis.url, '--prefix', name] : [];
        const coordinator = name === 'worker' && (await box.daemon(['serve', shop, ...place, '--grace', '1m']));
        const host =
          name === 'run'
            ? box.launch(['run', shop, ...held], { env: { AMENDS_GRACE: '1m' } })
            : await box.daemon([name, shop, ...place, '--grace', '1m']);
        if (name !== 'run') await box.amends(['start', 'order', ...held, ...place]);
        await host.prints('reserving');
        if (coordinator) expect(coordinator.output.stderr).toContain('--grace is ignored');
        expect(host.output.stderr).not.toContain('is ignored');
        return { box, host, name };
      }),
    );

    for (const { host } of hosts) host.child.kill('SIGTERM');
    await Promise.all(hosts.map(({ host }) => host.prints('SIGTERM')));
    await pause(5500);
    await Promise.all(
      hosts.map(async ({ box, host, name }) => {
        box.write('go');
        const { code } = await host.ended;
        const { attempts } = (await box.json(['show', 'o-1'])).plan.members[0];
        expect({ name, code, attempts }).toMatchObject({
          name,
          code: name === 'run' ? 143 : 0,
          attempts: [{ outcome: 'succeeded' }],
        });
      }),
    );
  });

  test('needs a unit, since a bare number could mean seconds or milliseconds', async () => {
    const { code, stderr } = await sandbox().amends(['serve', shop, '--grace', '30']);
    expect({ code, stderr }).toEqual({ code: 2, stderr: expect.stringContaining('such as 30s') });
  });
});
