import assert from 'node:assert/strict';
import { defineWorkflow, openEngine, optional, race, sequence } from 'amends';
import { z } from 'zod';

const catalogue = { readPage: async (cursor: number) => ({ cursor: cursor + 1, isLast: cursor === 2 }) };
const cards = { charge: async (card: string, _key: string) => `charged ${card}` };

const shop = defineWorkflow({
  name: 'shop',
  input: z.object({ card: z.string() }),
  plan: (step) => {
    // sample: loops
    // sample: taking-any-number-of-signals
    // sample: what-a-round-may-hold
    return sequence(pages, cart, billing);
  },
});

const engine = await openEngine({ workflows: [shop] });
const run = await engine.start(shop, { card: '4242' });
for (const sku of ['cup', 'teapot']) await run.signal('add', sku);
await run.signal('checkout');
assert.deepEqual(await run.outputOf('pages'), { cursor: 3, isLast: true });
assert.deepEqual(await run.outputOf('cart'), { skus: ['cup', 'teapot'], isClosed: true });
await run.outputOf('charge[0]');
assert.equal((await run.cancel()).status, 'void');
await run.signal('cancel', { reason: 'Moving abroad' });
const result = await run.result();
assert.deepEqual(result.status === 'committed' && result.kept, { 'charge[0]': 'charged 4242' });
await engine.close();
