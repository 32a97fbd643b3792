import assert from 'node:assert/strict';
import { connect, openEngine, startWorker } from 'amends';
import order from './order.ts';

const redis = process.env.PRIVATE_REDIS!;
const [sku, card] = ['book', '4242'];

{
  // sample: embedded
  // sample: starting-a-run
  // sample: reading-a-run-before-it-ends
  assert.deepEqual(reservation, { sku, price: 25 });
  assert.equal((await run.result()).status, 'committed');
  await engine.close();
}
{
  // sample: retention
  assert.equal(await engine.run('order-17').status(), 'committed');
  await engine.close();
}
{
  // sample: over-redis
  assert.equal((await (await client.start(order, { sku, card })).result()).status, 'committed');
  await Promise.all([client.close(), worker.close(), engine.close()]);
}
