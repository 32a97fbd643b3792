import pg from 'pg';
import { expect, onTestFinished, test } from 'vitest';
import { clientFor, driverDefaults } from '../../storage/postgres/driver.js';
import { HeartbeatThread } from '../../storage/postgres/heartbeat.js';

// Nothing here connects.
const url = 'postgres://app@db.invalid/shop';

function setDefaults(defaults) {
  const before = { ...pg.defaults };
  Object.assign(pg.defaults, defaults);
  onTestFinished(() => void Object.assign(pg.defaults, before));
}

test('the key of a client certificate in pg.defaults reaches the heartbeat thread', async () => {
  setDefaults({ ssl: { cert: 'certificate', key: 'key' } });
  await clientFor(url);
  expect(structuredClone(await driverDefaults()).ssl).toEqual({ cert: 'certificate', key: 'key' });
});

test('a function in pg.defaults is warned of without its source', async () => {
  setDefaults({ password: () => 's3cret' });
  const warnings = [];
  const target = { url, driverDefaults: await driverDefaults(), log: '1', epoch: '1' };
  new HeartbeatThread(target, (message) => warnings.push(message)).stop();
  expect(warnings).toEqual([expect.not.stringContaining('s3cret')]);
  expect(warnings[0]).toContain('pg.defaults holds a function');
});
