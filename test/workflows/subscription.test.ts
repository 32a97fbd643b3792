import { simulate } from 'amends/testing';
import { expect, test } from 'vitest';
import { officeServices } from '../../workflows/stand-ins/office.js';
import { shopServices } from '../../workflows/stand-ins/shop.js';
import { defineSubscription } from '../../workflows/subscription.js';
import { standing, startExample, tempFolder } from './example-run.js';

const DAY = 86_400_000;

async function setUp() {
  const folder = await tempFolder();
  const [shop, office] = [shopServices(folder), officeServices(folder)];
  const effects = async () => ({
    charges: standing(await shop.cards.charges()).length,
    reminders: standing(await office.email.sent()).length,
    states: standing(await office.subscriptions.changes())
      .map(({ state }) => state)
      .sort(),
  });
  return { workflow: defineSubscription(shop, office), effects };
}

test('a card that is paid after a decline starts the count again, and three declines in a row end it', async () => {
  const { workflow, effects } = await setUp();
  const { result } = await simulate(workflow, { declines: [1, 3, 4, 5] });
  expect(result.status).toBe('committed');
  expect((result.endedAt - result.startedAt) / DAY).toBe(30 + 30 + 3 + 30 + 3 + 3);
  expect(await effects()).toEqual({ charges: 2, reminders: 4, states: ['active', 'lapsed'] });
});

test('a customer who cancels is not charged again', async () => {
  const { workflow, effects } = await setUp();
  const run = await startExample(workflow, { period: '1ms' });
  await run.outputOf('charge[2]');
  expect((await run.cancel()).status).toBe('void');
  await run.signal('cancel', { reason: 'Moving abroad' });
  await run.result();
  const { round } = (await run.describe()).steps.billing.output;
  expect(await effects()).toEqual({ charges: round - 1, reminders: 0, states: ['active', 'cancelled'] });
});
