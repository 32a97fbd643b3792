import { expect, test } from 'vitest';
import { defineCart } from '../../workflows/cart.js';
import { officeServices } from '../../workflows/stand-ins/office.js';
import { shopServices } from '../../workflows/stand-ins/shop.js';
import { standing, startExample, tempFolder } from './example-run.js';

async function setUp() {
  const folder = await tempFolder();
  const [shop, office] = [shopServices(folder), officeServices(folder)];
  const effects = async () => ({
    reserved: standing(await shop.stock.reservations())
      .map(({ sku }) => sku)
      .sort(),
    charged: standing(await shop.cards.charges()).map(({ amount }) => amount),
    reminders: standing(await office.email.sent()).length,
  });
  return { workflow: defineCart(shop, office), effects };
}

test.for([
  ['test-card', 'committed', { reserved: ['cup', 'teapot'], charged: [8400] }],
  ['declined', 'aborted', { reserved: [], charged: [] }],
])('with the card %s, what was added before the checkout is %s whole', async ([card, status, expected]) => {
  const { workflow, effects } = await setUp();
  const run = await startExample(workflow, {});
  for (const sku of ['teapot', 'sold-out', 'cup', 'cup']) await run.signal('add', { sku }, { id: `click on ${sku}` });
  await run.signal('checkout', { card });
  await run.signal('add', { sku: 'too late' }, {});
  expect((await run.result()).status).toBe(status);
  expect(await effects()).toEqual({ ...expected, reminders: 0 });
});

test('a customer who stays quiet gets one reminder, and their reservations are given back', async () => {
  const { workflow, effects } = await setUp();
  const run = await startExample(workflow, { idle: '50ms' });
  await run.signal('add[0]', { sku: 'teapot' }, {});
  expect(await run.result()).toMatchObject({ status: 'aborted', error: { name: 'RequiresError' } });
  expect(await effects()).toEqual({ reserved: [], charged: [], reminders: 1 });
});
