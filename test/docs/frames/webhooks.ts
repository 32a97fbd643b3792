import assert from 'node:assert/strict';
import { defineWorkflow, openEngine, pending, Refusal, sequence } from 'amends';
import { z } from 'zod';

type Receipt = { reference: string; amount: number };
type Webhook = { paymentId: string } & ({ paid: true; receipt: Receipt } | { paid: false; reason: string });

const withdrawn: string[][] = [];
const hotel = {
  request: async (_key: string) => ({ id: 'request-1' }),
  withdraw: async (id: string, why: string) => void withdrawn.push([id, why]),
};
const payments = {
  begin: async (_amount: number, _key: string) => ({ id: 'pay-1' }),
  findOrVoid: (_key: string): Promise<Receipt> => Promise.reject(new Refusal()),
};

const order = defineWorkflow({
  name: 'order',
  input: z.object({ amount: z.int() }),
  plan: (step) => {
    // sample: answers-that-come-later
    // sample: cancelling
    return sequence(book, charge);
  },
});

const engine = await openEngine({ workflows: [order] });
async function onWebhook(event: Webhook) {
  // sample: answers-that-come-later 2
  return status;
}

const run = await engine.start(order, { amount: 25 });
const declined = { paymentId: 'pay-1', paid: false, reason: 'No funds.' } as const;
assert.deepEqual([await onWebhook(declined), await onWebhook(declined)], ['kept', 'repeated']);
await engine.complete('request-1', { output: 'room 7' });
assert.equal((await run.result()).status, 'aborted');
assert.deepEqual(withdrawn, [['request-1', 'No funds.']]);
await engine.close();
