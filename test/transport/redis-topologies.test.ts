import { once } from 'node:events';
import { createServer as createTlsServer } from 'node:tls';
import { inspect } from 'node:util';
import { afterAll, beforeAll, describe } from 'vitest';
import { openWorker } from '../../src/runtime/start-worker.js';
import { patience, test, until } from '../crash/scene.js';
import { startCluster } from '../support/redis-cluster.js';
import { APP, describeWithRedisNodes, host } from '../support/redis-nodes.js';
import { startSentinelSet } from '../support/redis-sentinel.js';
import { secured } from './topologies.js';

const without = (url, ...names) => url.replace(new RegExp(`(?<=[?&])(${names.join('|')})=[^&]*&?`, 'g'), '');

describeWithRedisNodes('over several Redis servers', () => {
  let set, cluster, single;
  beforeAll(async () => {
    [set, cluster] = await Promise.all([secured.Sentinel(), secured.Cluster()]);
    single = set.group.url('', [await set.master()]);
  });
  afterAll(() => Promise.all([set?.close(), cluster?.close()]));

  describe.concurrent('opening', patience, () => {
    const refused = async (expect, opening, cause) => {
      const error = await opening.catch((thrown) => thrown);
      expect(error).toMatchObject({ name: 'UnavailableError', message: expect.stringMatching(cause) });
      expect(inspect(error, { depth: 9 })).not.toContain('hunter2');
    };

    const mistakes = {
      'a wrong password': [(url) => url.replace(':hunter2', ':hunter22'), /turned the connection away: WRONGPASS/],
      'no password': [(url) => url.replace(/app:[^@]*@/, ''), /turned the connection away: NOAUTH/],
      'an untrusted certificate': [(url) => without(url, 'ca'), /certificate of .* is not trusted: .*"ca"/],
      'a certificate for another name': [(url) => `${url}&servername=other.test`, /not trusted: .*"servername"/],
    };
    test.for(Object.keys(mistakes))('is refused clearly for %s', async (name, { embedded, expect }) => {
      const [spoil, cause] = mistakes[name];
      await refused(expect, embedded.client({ redis: spoil(single) }), cause);
      await refused(expect, embedded.worker({ redis: spoil(set.url) }), cause);
      await refused(expect, embedded.engine({ redis: spoil(cluster.url) }), cause);
    });

    const mixUps = {
      "the Sentinels' password": [() => set.url.replace('=hunter2', '=hunter22'), /^The Sentinel at .* WRONGPASS/],
      'an unknown master': [() => set.url.replace('/main', '/other'), /no master with the name "other"/],
      'a plain client on the node with its slot': [
        async () => cluster.group.url('', [await cluster.master()]),
        /node of a Cluster.*redis\+cluster:/,
      ],
      'a plain client on another node': [
        async () => cluster.group.url('', [await cluster.master('b')]),
        /node of a Cluster.*redis\+cluster:/,
      ],
      'a plain client on a Sentinel': [() => set.group.url('', [set.sentinels[0]]), /is a Sentinel.*redis\+sentinel:/],
      'a server given as a Sentinel': [
        async () => set.group.url('+sentinel', [await set.master()], '/main'),
        /is not a Sentinel/,
      ],
      'a Sentinel given as a Cluster': [() => set.group.url('+cluster', set.sentinels), /is not a node of a Cluster/],
      "a user without the Cluster's rights": [() => single.replace(':', '+cluster:'), /NOPERM.*cluster\|info/],
    };
    test.for(Object.keys(mixUps))('is refused clearly for %s', async (name, { embedded, expect }) => {
      const [urlOf, cause] = mixUps[name];
      await refused(expect, embedded.client({ redis: await urlOf() }), cause);
    });

    // The server only hangs up, or its complaint races with that, so these may show as an outage.
    test.for([
      ['no TLS', (url) => without(url, 'ca', 'cert', 'key').replace('rediss', 'redis'), /may want TLS/],
      ['no client certificate', (url) => without(url, 'cert', 'key'), /wants? a client certificate/],
    ])('names the cause for %s', async ([, spoil, cause], { embedded: scene, expect }) => {
      const ask = async (url) => (await scene.client({ redis: spoil(url) })).list();
      await Promise.all([single, set.url, cluster.url].map((url) => expect(ask(url)).rejects.toThrow(cause)));
    });

    test("works with ioredis's options for Sentinel, also on the heartbeat's thread", async ({ expect }) => {
      const { tls } = set.group;
      const redis = {
        sentinels: [{ host, port: set.sentinels[0].port }],
        name: set.name,
        ...APP,
        sentinelUsername: APP.username,
        sentinelPassword: APP.password,
        tls: { ...tls, servername: 'redis.test' },
        sentinelTLS: tls,
        sentinelRetryStrategy: () => null,
      };
      const warnings = [];
      const worker = await openWorker({ workflows: [], redis }, { onWarning: (warning) => warnings.push(warning) });
      try {
        const master = await set.master();
        await until(async () => (await master.call('HVALS', '{amends}:pulses')).some((count) => count > 1));
        expect(warnings).toEqual([]);
      } finally {
        await worker.close();
      }
    });

    test('dials the address that natMap gives, and tells TLS its name', async ({
      embedded,
      expect,
      onTestFinished,
    }) => {
      const { tls } = cluster.group;
      const names = [];
      const SNICallback = (name, done) => {
        names.push(name);
        done(new Error('Only the name is wanted.'));
      };
      const gateway = createTlsServer({ SNICallback }).listen(0, host);
      onTestFinished(() => void gateway.close());
      await once(gateway, 'listening');
      const master = await cluster.master();
      const natMap = { [master.address]: { host: 'localhost', port: gateway.address().port } };
      await embedded.client({ redis: { cluster: [{ host, port: master.port }], ...APP, tls, natMap, family: 4 } });
      expect(await until(() => names[0])).toBe('localhost');
    });

    test.for([
      ['Sentinel', startSentinelSet],
      ['Cluster', startCluster],
    ])(
      'and closing end in bounded time with every server of a %s down',
      async ([, start], { embedded: scene, expect, onTestFinished }) => {
        const servers = await start();
        onTestFinished(servers.close);
        const redis = servers.url;
        const [engine, worker] = await Promise.all(['engine', 'worker'].map((role) => scene.spawn(role, { redis })));
        await (await engine.start('single', {})).result();
        // Some refuse connections, and the others, the master among them, take them and say nothing.
        const master = await servers.master();
        const fell = (node, index) => (node === master || index % 2 === 0 ? node.freeze() : node.kill());
        await Promise.all(servers.group.nodes.map(fell));

        // A process exits only if `close` has left nothing behind.
        const endings = [engine.close(), worker.close(), scene.spawn('worker', { redis }).then((late) => late.close())];
        expect(await Promise.all(endings)).toMatchObject(Array(3).fill({ code: 0 }));
      },
    );
  });
});
