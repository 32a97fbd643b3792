import { RedisBroker } from '../../src/transport/bullmq/redis-broker.js';
import { test, until } from '../crash/scene.js';
import { describeWithRedis } from '../support/redis.js';
import { leastRule } from './topologies.js';

const [keys, ...rights] = leastRule.split(' ');

describeWithRedis("the manual's ACL rule", () => {
  const brokerWith = async (scene, onTestFinished, ...rule) => {
    await scene.inRedis((redis) => redis.acl('SETUSER', 'app', 'on', '>word', keys, ...rule));
    const broker = new RedisBroker({ redis: scene.redis.url.replace('//', '//app:word@') }, () => undefined);
    onTestFinished(() => broker.close());
    return broker;
  };

  test('is what the check at the start asks for', async ({ scene, expect, onTestFinished }) => {
    const broker = await brokerWith(scene, onTestFinished, '+eval');
    await expect(broker.connect()).rejects.toThrow(`rights ${rights.filter((right) => right !== '+eval').join(' ')}.`);
  });

  test('allows every command that the broker runs, and no other', async ({ scene, expect, onTestFinished }) => {
    const broker = await brokerWith(scene, onTestFinished, ...rights);
    await broker.connect();
    await scene.inRedis(async (redis) => {
      // Two jobs that a dead worker had taken. BullMQ has noticed one of them already.
      await redis.lpush('{amends}:tasks:read:active', 'noticed', 'unnoticed');
      await redis.sadd('{amends}:tasks:read:stalled', 'noticed');
      await redis.config('RESETSTAT');
      const stats = async () => (await redis.info('commandstats')).match(/(?<=^cmdstat_)\w+(?=:calls=[^0])/gm) ?? [];

      await broker.announce('log', 'epoch');
      broker.startHeartbeat('worker');
      await broker.heartbeats();
      broker.enqueue('unread', { id: 'left', body: '' });
      await until(() => broker.isWaiting('unread', 'left'));
      broker.discard('unread');
      broker.enqueue('read', { id: 'taken', body: 'job' });
      await new Promise((taken) => broker.consume('read', async (body) => void (body === 'job' && taken(body))));
      broker.post('mailbox', 'message');
      await new Promise((received) => broker.listen('mailbox', received));
      await until(async () => (await stats()).includes('bzpopmin'));
      broker.forget('worker');
      await broker.close();

      const run = (await stats()).filter((command) => !['hello', 'info'].includes(command));
      expect(run.map((command) => `+${command}`).sort()).toEqual(rights);
      const denied = (await redis.acl('LOG', 128)).map((entry) => entry[7]);
      expect(denied.filter((command) => !/^(info|config|client)\b/.test(command))).toEqual([]);
    });
  });
});
