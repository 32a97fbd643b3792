// An order whose payment is confirmed by a webhook, minutes later. The run waits for that, through any restart, and then
// ships the order or gives the stock back.
//
//   amends run workflows/payment.ts --input '{}'
//
// It prints the payment's token. Play the provider from another terminal:
//
//   amends complete <token> --output '{"reference": "RE-1", "amount": 4200}'
import { type Client, defineWorkflow, pending, sequence } from 'amends';
import { z } from 'zod';
import { type PaymentProvider, paymentProvider, type Webhook } from './stand-ins/payments.js';
import { type ShopServices, shopServices } from './stand-ins/shop.js';

export function definePayment({ stock, shipping }: ShopServices, payments: PaymentProvider) {
  return defineWorkflow({
    name: 'payment',
    input: z.strictObject({ sku: z.string().min(1).default('teapot') }),
    plan: (step) => {
      const reserve = step.compensatable('reserve', {
        run: ({ input, key }) => stock.reserve(input.sku, { key }),
        compensate: ({ key }) => stock.release(key),
      });
      const charge = step.pivot('charge', {
        needs: { reserve },
        output: z.object({ reference: z.string(), amount: z.int() }),
        run: async ({ needs, key }) => pending((await payments.begin(needs.reserve.price, key)).id, { timeout: '1h' }),
        // Asked if no webhook has come within the hour, or if the process died while the payment was being begun.
        resolve: ({ key }) => payments.findOrVoid(key),
      });
      const ship = step.retriable('ship', { run: ({ key }) => shipping.post(key) });

      return sequence(reserve, charge, ship);
    },
  });
}

/** The body of the webhook's route. Answer the provider only after it, so that a webhook which was not stored comes again. */
export function onWebhook(engine: Client, event: Webhook) {
  return engine.complete(event.paymentId, event.paid ? { output: event.receipt } : { refused: event.reason });
}

export default definePayment(shopServices(), paymentProvider());
