import { describe } from 'vitest';
import { RedisBroker } from '../../src/transport/bullmq/redis-broker.js';
import { FROM_CLIENTS, FROM_WORKERS } from '../../src/transport/remote/broker.js';
import { patience, test, until } from '../crash/scene.js';
import { startCluster } from '../support/redis-cluster.js';
import { describeWithRedisNodes } from '../support/redis-nodes.js';
import { startSentinelSet } from '../support/redis-sentinel.js';
import { secured } from './topologies.js';

const heartbeatOn = async (node) => Number((await node.call('HVALS', '{amends}:pulses'))[0]);

/** Keeps a few runs in flight, every third of which is undone. */
function keepBusy(client) {
  const ended = [];
  let started = 0;
  let stopped = false;
  const loops = Array.from({ length: 4 }, async () => {
    while (!stopped) {
      const id = `run-${started++}`;
      const refuse = started % 3 === 0 ? ['C.run'] : [];
      // An outage of five seconds fails a request, and the same id makes it safe to repeat.
      const start = () =>
        client
          .start('saga', { refuse, pause: 20 }, { id })
          .catch((error) => (error.name === 'UnavailableError' ? start() : Promise.reject(error)));
      ended.push({ id, refuse, ...(await (await start()).result()) });
    }
  });
  const done = Promise.all(loops);
  done.catch(() => undefined);
  return {
    progress() {
      const from = started;
      return Promise.race([done, until(() => started >= from + 4)]);
    },
    async finish(scene, expect) {
      stopped = true;
      await done;
      const forward = ['A.run#1', 'B.run#1', 'C.run#1'];
      expect(ended.map(({ id, status }) => [status, ...scene.story(id)])).toEqual(
        ended.map(({ refuse }) =>
          refuse.length > 0 ? ['aborted', ...forward, 'B.compensate#1', 'A.compensate#1'] : ['committed', ...forward],
        ),
      );
    },
  };
}

describeWithRedisNodes('over several Redis servers', () => {
  describe.concurrent('a failover', patience, () => {
    test.for(['Sentinel', 'Cluster'])(
      'of a %s that loses the last writes loses no run, and repeats no call',
      async (kind, { embedded: scene, expect, onTestFinished }) => {
        const servers = await secured[kind]({ replicas: true });
        onTestFinished(servers.close);
        const redis = servers.url;
        const [client] = await Promise.all([
          scene.client({ redis }),
          scene.engine({ redis }),
          scene.spawn('worker', { redis }),
        ]);
        // It has one attempt, and aborts if its worker is ever taken for dead.
        const held = await client.start('single', { hold: ['A.run'] });
        await scene.called(held.id, 'A.run');
        const load = keepBusy(client);

        for (const by of ['freeze', 'spare', 'kill']) {
          await servers.heal();
          const deposed = await servers.master();
          await servers.cutReplication();
          const kept = await heartbeatOn(deposed);
          await deposed.call('SET', `{amends}:${by}`, 'lost');
          await load.progress();
          await until(async () => (await heartbeatOn(deposed)) > kept);
          const denials = await deposed.call('ACL', 'LOG', 128);
          const denied = denials.filter((entry) => entry[3] !== 'auth').map((entry) => entry[7]);
          expect(denied.filter((command) => !/^(info|config|client)\b/.test(command))).toEqual([]);

          await servers.failOver({ by });
          const heir = await servers.master();
          expect(await heir.call('GET', `{amends}:${by}`)).toBeNull();
          await load.progress();
          await until(async () => (await heartbeatOn(heir)) > kept);
        }

        await load.finish(scene, expect);
        scene.ledger.release(held.id);
        expect((await held.result()).status).toBe('committed');
      },
    );

    test('brings back jobs and reports, but no request that was already read', async ({ expect, onTestFinished }) => {
      const servers = await startSentinelSet();
      const warnings = [];
      const broker = new RedisBroker({ redis: servers.url }, (warning) => warnings.push(warning));
      onTestFinished(() => broker.close().then(servers.close));
      await broker.connect();
      const got = { [FROM_CLIENTS]: [], [FROM_WORKERS]: [], jobs: [] };
      const mailboxes = [FROM_CLIENTS, FROM_WORKERS];
      for (const mailbox of mailboxes) broker.post(mailbox, 'old');
      broker.enqueue('queue', { id: 'job', body: 'old' });
      await until(() => broker.isWaiting('queue', 'job'));

      await servers.cutReplication();
      for (const mailbox of mailboxes) broker.listen(mailbox, (message) => got[mailbox].push(message));
      broker.consume('queue', async (body) => void got.jobs.push(body));
      await until(() => Object.values(got).every(({ length }) => length === 1));
      // The old master runs on, so nothing that it says or does wakes the reads that block on it.
      await servers.failOver({ by: 'spare' });
      await until(() => got[FROM_WORKERS].length === 2 && got.jobs.length === 2);
      await until(() => (broker.post(FROM_CLIENTS, 'new'), got[FROM_CLIENTS].includes('new')));

      expect(got[FROM_CLIENTS].slice(0, 2)).toEqual(['old', 'new']);
      expect(warnings).toContainEqual(
        expect.stringMatching(`has moved from .* to ${(await servers.master()).address}`),
      );
    });

    test('is not needed to follow a slot, and other prefixes use other masters', async ({
      embedded: scene,
      expect,
      onTestFinished,
    }) => {
      const servers = await startCluster();
      onTestFinished(servers.close);
      const { nodes } = servers.group;
      const redis = { cluster: [{ host: 'localhost', port: nodes[0].port }], family: 4 };
      for (const prefix of ['a', 'b', 'c']) {
        const dataDir = `${scene.dir}/${prefix}`;
        const parties = await Promise.all([scene.engine({ redis, prefix, dataDir }), scene.worker({ redis, prefix })]);
        expect((await (await parties[0].start('single', {})).result()).status).toBe('committed');
        await Promise.all(parties.map((party) => party.close()));
      }
      const tagsOn = async (node) => [...new Set((await node.call('KEYS', '*')).map((key) => key.split(':')[0]))];
      expect(await Promise.all(nodes.map(tagsOn))).toEqual([['{b}'], ['{c}'], ['{a}']]);

      const [client] = await Promise.all([scene.client({ redis }), scene.engine({ redis }), scene.worker({ redis })]);
      const load = keepBusy(client);
      await load.progress();
      const from = await servers.master();
      const midway = () => until(async () => /errorstat_(ASK|TRYAGAIN)/.test(await from.call('INFO', 'errorstats')));
      await servers.reshard({ midway });
      expect(await servers.master()).not.toBe(from);
      await load.progress();
      await load.finish(scene, expect);
    });
  });
});
