import { openEngine } from 'amends';
import { simulate } from 'amends/testing';
import { expect, onTestFinished, test } from 'vitest';
import { definePayment, onWebhook } from '../../workflows/payment.js';
import { paymentProvider } from '../../workflows/stand-ins/payments.js';
import { shopServices } from '../../workflows/stand-ins/shop.js';
import { standing, tempFolder } from './example-run.js';

async function setUp() {
  const folder = await tempFolder();
  const [shop, payments] = [shopServices(folder), paymentProvider(folder)];
  const effects = async () =>
    (await Promise.all([shop.stock.reservations(), payments.receipts(), shop.shipping.parcels()])).map(
      (entries) => standing(entries).length,
    );
  return { workflow: definePayment(shop, payments), payments, effects };
}

test.for([
  [undefined, 'committed', [1, 1, 1]],
  ['The bank said no.', 'aborted', [0, 0, 0]],
])('a webhook that comes twice, after a restart, counts once (refusal: %s)', async ([refusal, status, expected]) => {
  const { workflow, payments, effects } = await setUp();
  const options = { workflows: [workflow], dataDir: await tempFolder() };
  let engine = await openEngine(options);
  onTestFinished(() => engine.close());
  const run = await engine.start(workflow, {});
  expect(await run.outputOf('reserve')).toEqual({ sku: 'teapot', price: 4200 });
  await expect.poll(async () => (await run.describe()).steps.charge.state).toBe('awaiting');
  const webhook = await payments.answer((await run.describe()).steps.charge.token, refusal);
  await engine.close();

  engine = await openEngine(options);
  expect([await onWebhook(engine, webhook), await onWebhook(engine, webhook)]).toEqual([
    { status: 'applied' },
    { status: 'repeated' },
  ]);
  expect((await engine.run(run.id).result()).status).toBe(status);
  expect(await effects()).toEqual(expected);
});

test('a payment that nobody makes within the hour is voided, and the stock is given back', async () => {
  const { workflow, effects } = await setUp();
  const { result } = await simulate(workflow, {});
  expect(result).toMatchObject({ status: 'aborted', error: { step: 'charge', cause: { name: 'TimeoutError' } } });
  expect(await effects()).toEqual([0, 0, 0]);
});
