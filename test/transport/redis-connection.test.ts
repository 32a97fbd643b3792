import { inspect } from 'node:util';
import { describe } from 'vitest';
import { openWorker } from '../../src/runtime/start-worker.js';
import { Connections } from '../../src/transport/bullmq/connections.js';
import { patience, test, until } from '../crash/scene.js';
import { describeWithRedis, freePort } from '../support/redis.js';

const host = '127.0.0.1';

/** Opens a worker, and returns its warnings as they come. */
async function warningsOf(onTestFinished, redis) {
  const warnings = [];
  const worker = await openWorker({ workflows: [], redis }, { onWarning: (message) => warnings.push(message) });
  onTestFinished(() => worker.close());
  return warnings;
}

describeWithRedis('over Redis', () => {
  describe.concurrent('the connection', patience, () => {
    const withLogin = (scene, login) => scene.redis.url.replace('//', `//${login}@`);
    const commits = async (scene, redis, spawned) => {
      const worker = spawned ? scene.spawn('worker', { redis }) : scene.worker({ redis });
      const [client] = await Promise.all([scene.client({ redis }), scene.engine({ redis }), worker]);
      return (await (await client.start('saga', { pause: 300 })).result()).status === 'committed';
    };

    test('is refused clearly for a wrong password, no password or no such database', async ({ scene, expect }) => {
      await scene.inRedis((redis) => redis.config('SET', 'requirepass', 'right'));
      const causes = {
        WRONGPASS: withLogin(scene, ':hunter2'),
        NOAUTH: scene.redis.url,
        'DB index': `${withLogin(scene, ':right')}/99`,
      };
      for (const [cause, redis] of Object.entries(causes)) {
        for (const open of [scene.engine, scene.worker, scene.client]) {
          const error = await open({ redis }).catch((thrown) => thrown);
          expect(error).toMatchObject({ name: 'UnavailableError', message: expect.stringContaining(cause) });
          expect(error.message).not.toContain('hunter2');
        }
      }
      expect(await commits(scene, `${withLogin(scene, ':right')}/3`)).toBe(true);
    });

    test('works for a user who may run no dangerous command', async ({ scene, expect }) => {
      await scene.inRedis((redis) => redis.acl('SETUSER', 'app', 'on', '>word', '~{amends}:*', '+@all', '-@dangerous'));
      const redis = { host, port: scene.redis.port, username: 'app', password: 'word' };
      expect(await commits(scene, redis, true)).toBe(true);
    });

    test.for([
      { policy: 'allkeys-lru', rights: [], warns: true },
      { policy: 'volatile-ttl', rights: ['-config'], warns: true },
      { policy: 'allkeys-random', rights: ['-info'], warns: true },
      { policy: 'allkeys-lru', rights: ['-info', '-config'], warns: false },
      { policy: 'noeviction', rights: [], warns: false },
    ])('looks at the eviction policy at the start: %j', async (row, { scene, expect, onTestFinished }) => {
      await scene.inRedis(async (redis) => {
        await redis.config('SET', 'maxmemory-policy', row.policy);
        await redis.acl('SETUSER', 'app', 'on', '>word', '~*', '+@all', ...row.rights);
      });
      const redis = withLogin(scene, 'app:word');
      const warnings = [...(await warningsOf(onTestFinished, redis))];
      expect(warnings).toEqual(row.warns ? [expect.stringContaining(`eviction policy ${row.policy}`)] : []);
      expect(await commits(scene, redis)).toBe(true);
    });

    test.for([
      ['~{amends}:* +@all -lpos -xadd', /lacks the ACL rights \+lpos \+xadd\.$/],
      ['~{amends}:* +@all -@scripting', /needs the ACL rights \+eval and .*NOPERM.*'eval'/],
      ['~amends:* +@all', /needs the ACL rights \+eval and ~\{amends\}:\*.*NOPERM.*key/],
    ])('is refused clearly for a user with only %s', async ([rule, cause], { scene, expect }) => {
      await scene.inRedis((redis) => redis.acl('SETUSER', 'app', 'on', '>hunter2', ...rule.split(' ')));
      for (const open of [scene.engine, scene.worker, scene.client]) {
        const error = await open({ redis: withLogin(scene, 'app:hunter2') }).catch((thrown) => thrown);
        expect(error).toMatchObject({ name: 'UnavailableError', message: expect.stringMatching(cause) });
        expect(inspect(error, { depth: 9 })).not.toContain('hunter2');
      }
    });

    test('takes no worker for dead while Redis takes no writes', async ({ scene, expect }) => {
      const [engine] = await Promise.all([scene.engine(), scene.worker()]);
      const run = await engine.start('single', { hold: ['A.run'] });
      await scene.called(run.id, 'A.run');
      await scene.inRedis(async (redis) => {
        await redis.config('SET', 'min-replicas-to-write', 1);
        await redis.config('RESETSTAT');
        const calls = async (command) => {
          const [, made = 0, refused = 0] =
            new RegExp(`_${command}:calls=(\\d+).*rejected_calls=(\\d+)`).exec(await redis.info('commandstats')) ?? [];
          return Number(made) + Number(refused);
        };
        await until(async () => (await calls('hgetall')) > 12);
        // Nor does BullMQ ask without pause.
        expect(await calls('evalsha')).toBeLessThan(200);
        await redis.config('SET', 'min-replicas-to-write', 0);
      });
      scene.ledger.release(run.id);
      expect((await run.result()).status).toBe('committed');
    });

    test.for([
      { stringNumbers: true },
      { replyMapping: 'resp3' },
      { protocol: 2, enableAutoPipelining: true },
      { commandTimeout: 1, lazyConnect: true, enableOfflineQueue: false, maxRetriesPerRequest: 1 },
    ])('works with the ioredis options %j', async (options, { scene, expect }) => {
      expect(await commits(scene, { host, port: scene.redis.port, ...options })).toBe(true);
    });

    test('names an option that it ignores', async ({ scene, expect, onTestFinished }) => {
      const redis = { host, port: scene.redis.port };
      const warnings = await warningsOf(onTestFinished, { ...redis, keepalive: 5 });
      expect(warnings).toEqual(['"keepalive" is not an option of "redis", and is ignored. Did you mean "keepAlive"?']);
      for (const open of [scene.engine, scene.worker, scene.client]) {
        await expect(open({ redis: { ...redis, database: 3, ssl: true } })).rejects.toThrow(/"database".*"ssl"/);
      }
    });

    test('backs off from a server that answers READONLY', async ({ scene, expect, onTestFinished }) => {
      const redis = await scene.inRedis(async (own) => own.duplicate());
      const connections = new Connections({ options: { host, port: scene.redis.port } }, '{amends}');
      onTestFinished(() => (connections.close(), redis.disconnect()));
      await redis.replicaof(host, await freePort());
      const connection = connections.open('failFast');
      const delays = [];
      let writes = 0;
      const write = () =>
        connection.incr('count').then(
          (count) => (writes = count),
          () => undefined,
        );
      connection.on('ready', write).on('reconnecting', (delay) => delays.push(delay));
      await until(() => delays.some((delay) => delay >= 500));
      expect(delays[0]).toBeLessThanOrEqual(50);
      expect(delays.length).toBeLessThan(10);
      await redis.replicaof('NO', 'ONE');
      await until(() => writes === 1);
    });

    test('comes back after a restart, whatever the options say', async ({ scene, expect }) => {
      const redis = { host, port: scene.redis.port, autoResendUnfulfilledCommands: false, retryStrategy: () => null };
      const [engine] = await Promise.all([scene.engine({ redis }), scene.worker({ redis })]);
      await (await engine.start('single', {})).result();
      await scene.redis.restart();
      expect((await (await engine.start('single', {})).result()).status).toBe('committed');
    });

    test('keeps the heartbeat on its thread when the options hold callbacks', async ({
      scene,
      expect,
      onTestFinished,
    }) => {
      const redis = { host, port: scene.redis.port, retryStrategy: () => 100, reconnectOnError: () => true };
      const warnings = await warningsOf(onTestFinished, redis);
      await scene.inRedis((own) => until(async () => (await own.hvals('{amends}:pulses')).some((count) => count > 1)));
      expect(warnings).toEqual([]);
    });

    test('opens and closes while no sentinel answers', async ({ scene, expect }) => {
      await scene.redis.stop();
      const worker = await scene.spawn('worker', {
        redis: { name: 'main', sentinels: [{ host, port: scene.redis.port }] },
      });
      expect(await worker.close()).toMatchObject({ code: 0 });
    });

    test('is refused clearly for a port that cannot exist', async ({ scene, expect }) => {
      await expect(scene.client({ redis: { host, port: 70_000 } })).rejects.toMatchObject({
        name: 'UnavailableError',
        message: expect.stringContaining('70000'),
      });
    });

    test('names TLS as the cause when the server speaks none', async ({ scene, expect, onTestFinished }) => {
      // The server answers the handshake with an error, or waits for the end of the line, as its random bytes fall.
      const redis = scene.redis.url.replace('redis:', 'rediss:');
      const told = await warningsOf(onTestFinished, redis).catch((error) => [error.message]);
      expect(told).toEqual([expect.stringContaining('speak TLS on this port')]);
    });

    test('never falls back on database 0', async ({ scene, expect, onTestFinished }) => {
      await scene.redis.stop();
      const warnings = await warningsOf(onTestFinished, `${scene.redis.url}/99`);
      await scene.redis.start();
      await until(() => warnings.some((warning) => warning.includes('DB index')));
      await scene.inRedis(async (redis) => {
        await until(async () => /total_connections_received:(\d+)/.exec(await redis.info('stats'))[1] > 15);
        expect(await redis.keys('*')).toEqual([]);
      });
    });

    test('warns while Redis is full, and goes on once it has room', async ({ scene, expect, onTestFinished }) => {
      await scene.inRedis((redis) => redis.config('SET', 'maxmemory', 1));
      const warnings = await warningsOf(onTestFinished, scene.redis.url);
      const [engine] = await Promise.all([scene.engine(), scene.worker()]);
      const run = await engine.start('single', {});
      await until(() => warnings.length > 0);
      await scene.inRedis((redis) => redis.config('SET', 'maxmemory', 0));

      expect((await run.result()).status).toBe('committed');
      expect(warnings).toEqual([expect.stringContaining('OOM')]);
    });

    test('warns when Redis turns it away later', async ({ scene, expect, onTestFinished }) => {
      const warnings = await warningsOf(onTestFinished, scene.redis.url);
      await scene.inRedis(async (redis) => {
        await redis.config('SET', 'requirepass', 'new');
        await redis.client('KILL', 'TYPE', 'normal');
      });
      await until(() => warnings.length > 0);
      expect(warnings).toEqual([expect.stringMatching(/turned the connection away: NOAUTH/)]);
    });
  });
});
