// These go to the check alone: a target that slipped through would reach whatever listens on the default port.
import { inspect } from 'node:util';
import { expect, test } from 'vitest';
import { checkPrefix } from '../../src/api/options.js';
import { checkTarget } from '../../src/transport/bullmq/redis-target.js';
import { describeRedisUrl } from '../../src/transport/bullmq/redis-url.js';

const node = { host: 'a', port: 1 };
const pem = '-----BEGIN hunter2';

test.for([
  ['localhost:6379', 'must be a URL'],
  ['http://localhost', 'must be a URL'],
  ['', 'must be a URL'],
  ['redis://', 'must be a URL'],
  ['redis://:hunter2@', 'must be a URL'],
  ['redis://:hunter2@localhost:port', 'must be a URL'],
  ['redis://localhost:70000', 'must be a URL'],
  ['redis://:hunter2#@localhost', 'Percent-encode'],
  ['redis://app:1?hunter2@localhost', 'unknown parameter'],
  ['redis+sentinel://app:1/hunter2@localhost', 'Percent-encode'],
  ['redis://:hunter2%@localhost', 'stray %'],
  ['redis://:hunter2@localhost/orders', 'number of a database'],
  ['redis://localhost?keyPrefix=shop', '"prefix"'],
  ['redis://localhost?family=5', 'family'],
  ['redis://:hunter2@a,b', 'several hosts'],
  ['redis+cluster://:hunter2@a,,b', 'must be a URL'],
  ['redis+cluster://a/1', 'only one'],
  ['redis+sentinel://:hunter2@a,b', 'name of the master'],
  ['redis+sentinel://a/main/orders', 'number of a database'],
  ['redis+cluster://a?sentinelPassword=hunter2', 'redis+sentinel://'],
  ['redis+cluster://a?ca=ca.pem', 'rediss'],
  ['rediss://a?ca=', 'no value for "ca"'],
  ['rediss://a?key=hunter2', 'cannot be read (ENOENT)'],
  ['rediss://a?ca=package.json', 'PEM'],
  [{ keyPrefix: 'shop' }, '"prefix"'],
  [{ url: 'redis://:hunter2@elsewhere' }, 'the URL itself'],
  [{ database: 3, ssl: true }, '"database", which ioredis would ignore (use "db"), and "ssl"'],
  [{ database: 0, db: 3 }, '"database"'],
  [{ db: 'hunter2' }, 'not a number'],
  [{ TLS: {} }, '(use "tls")'],
  [{ ca: pem }, '(use "tls")'],
  [{ user: 'app' }, '(use "username")'],
  [{ hostname: 'a' }, '(use "host")'],
  [{ host: 'a', prot: 1 }, '(use "port")'],
  [{ ...node, socket: { tls: true } }, '"socket"'],
  [{ uri: 'redis://:hunter2@a' }, '"uri"'],
  [{ pass: 'hunter2' }, '(use "password")'],
  [{ sentinel: [node], name: 'main' }, '(use "sentinels")'],
  [{ prefix: 'staging' }, 'beside "redis"'],
  [{ sentinels: [node], name: 'main', enableTLSForSentinelMode: true }, 'without "tls"'],
  [{ duplicate() {} }, 'not a client'],
  [{ startupNodes: [node] }, '{ cluster: nodes }'],
  [{ cluster: [node], redisOptions: { password: 'hunter2' } }, 'beside it'],
  [{ cluster: [] }, 'one or more'],
  [{ cluster: true }, 'one or more'],
  [{ cluster: ['redis://:hunter2@a'] }, '{ host, port }'],
  [{ cluster: [node], sentinels: [node], name: 'main' }, 'both'],
  [{ sentinels: [{ port: 1 }], name: 'main' }, '{ host, port }'],
  [{ sentinels: [node] }, '"name"'],
  [{ tls: { key: pem } }, 'both "cert" and "key"'],
  [{ tls: { cert: pem, key: pem } }, 'TLS settings'],
  [[node], '{ cluster: nodes }'],
  [new URL('redis://:hunter2@elsewhere'), 'href'],
  [6379, 'must be a URL'],
  [null, 'must be a URL'],
  [undefined, 'must be a URL'],
])('%j is refused as "redis", and no password is repeated', ([target, cause]) => {
  let error;
  try {
    checkTarget(target);
  } catch (thrown) {
    error = thrown;
  }
  expect(error).toMatchObject({ name: 'InvalidOptionError', message: expect.stringMatching(/^"redis" /) });
  expect(error.message).toContain(cause);
  expect(inspect(error)).not.toContain('hunter2');
});

test.for([
  ['redis://localhost', { options: { host: 'localhost', port: 6379, db: 0, tls: undefined } }],
  ['redis://localhost/', { options: { host: 'localhost', db: 0 } }],
  [
    'rediss://me:p%40s:s@[::1]:6380/2?family=6',
    { options: { host: '::1', port: 6380, username: 'me', password: 'p@s:s', db: 2, family: 6, tls: {} } },
  ],
  [
    'rediss+sentinel://:a@b@one,two:7/my%20master/3?sentinelPassword=c+d=&servername=redis.test',
    {
      options: {
        password: 'a@b',
        name: 'my master',
        db: 3,
        sentinelPassword: 'c+d=',
        tls: { servername: 'redis.test' },
        sentinelTLS: { servername: 'redis.test' },
      },
      topology: {
        kind: 'sentinel',
        seeds: [
          { host: 'one', port: 26379 },
          { host: 'two', port: 7 },
        ],
      },
    },
  ],
  ['redis+cluster://a:1,b', { topology: { kind: 'cluster', seeds: [node, { host: 'b', port: 6379 }] } }],
  [
    { cluster: [node], password: 'word' },
    { options: { password: 'word' }, topology: { kind: 'cluster', seeds: [node] } },
  ],
  [{ path: 'redis.sock' }, { options: { path: 'redis.sock' } }],
])('%j is accepted as "redis"', ([target, meaning]) => expect(checkTarget(target)).toMatchObject(meaning));

test.for([
  [{ ...node, ssl: false, database: 0 }, ['ssl', 'database']],
  [{ ...node, ssl: true, tls: {}, database: 3, db: 3 }, ['ssl', 'database']],
  [{ ...node, socket: { keepAlive: 5 }, colour: 'hunter2', absent: undefined }, ['socket', 'colour']],
  [{ ...node, name: 'main', sentinelPassword: 'hunter2' }, ['name', 'sentinelPassword']],
  [{ ...node, cluster: [node] }, ['host', 'port']],
  [{ ...node, path: 'redis.sock' }, ['host']],
  [{ sentinels: [node], name: 'main', role: 'slave' }, ['role']],
  [{ ...node, user: 'default', key: 'socket.io' }, ['user', 'key']],
  [{ hostname: 'localhost', socket: { host: 'localhost', port: 6379 } }, ['hostname', 'socket']],
  [{ ...node, db: '3', maxRetriesPerRequest: null }, []],
])('%j is accepted as "redis", with warnings of %j', ([target, names]) => {
  const { warnings } = checkTarget(target);
  expect(warnings).toEqual(names.map((name) => expect.stringMatching(`^"${name}" .* ignored`)));
  expect(warnings.join()).not.toContain('hunter2');
});

test('a URL is described without its passwords', () => {
  expect(describeRedisUrl('redis+sentinel://app:hunter2@a,[::1]:2/main?sentinelPassword=hunter2')).toBe(
    'Redis "main" by the Sentinels at a:26379, [::1]:2',
  );
});

test.for(['', 'a b', '{a}', 7])('%j is refused as "prefix"', (prefix) => {
  expect(() => checkPrefix(prefix)).toThrow('"prefix" must be');
});
