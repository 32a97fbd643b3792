// A subscription that is billed each period until it is cancelled. After a declined card the customer gets a reminder, and
// the card is tried again after a grace period. The third decline in a row ends the subscription.
//
//   amends run workflows/subscription.ts --input '{"period": "2s", "grace": "1s", "declines": [1, 3, 4, 5]}'
//
// The customer can cancel from another terminal:
//
//   amends signal <id> cancel --payload '{"reason": "Moving abroad"}'
import { defineWorkflow, firstOf, optional, race, sequence } from 'amends';
import { z } from 'zod';
import { type OfficeServices, officeServices } from './stand-ins/office.js';
import { type ShopServices, shopServices } from './stand-ins/shop.js';

const MAX_DECLINES = 3;

export function defineSubscription({ cards }: Pick<ShopServices, 'cards'>, { subscriptions, email }: OfficeServices) {
  return defineWorkflow({
    name: 'subscription',
    input: z.strictObject({
      customer: z.string().min(1).default('customer-1'),
      card: z.string().min(1).default('test-card'),
      price: z.int().positive().default(900),
      period: z.string().default('30 days'),
      grace: z.string().default('3 days'),
      /** The rounds in which the card is declined. */
      declines: z.array(z.int()).default([]),
    }),
    plan: (step) => {
      // This is the point of no return, so each round is final, and the loop can forget it.
      const open = step.retriable('open', {
        run: ({ input, key }) => subscriptions.set(input.customer, 'active', key),
      });

      const billing = step.loop('billing', {
        from: () => ({ round: 0, declinesInRow: 0, isCancelled: false }),
        until: ({ declinesInRow, isCancelled }) => isCancelled || declinesInRow === MAX_DECLINES,
        max: Infinity,
        plan: (state) => {
          // Its output is the signal's payload, or `undefined` if the time to pay came first.
          const cancellation = optional(
            race(
              step.signal('cancel', { payload: z.object({ reason: z.string() }) }),
              step.sleep('wait', {
                needs: { state },
                duration: ({ input, needs }) => (needs.state.declinesInRow > 0 ? input.grace : input.period),
              }),
            ),
          );
          const charge = step.pivot('charge', {
            needs: { state },
            run: ({ input, needs, key }) =>
              cards.charge(input.card, input.price, { key, refuse: input.declines.includes(needs.state.round) }),
            resolve: ({ key }) => cards.findOrVoid(key),
          });
          const remind = step.notify('remind', {
            run: ({ input, key }) => email.send(input.customer, 'Your card was declined. Please check it.', key),
          });
          const outcome = (name: 'paid' | 'declined' | 'cancelled') => step.compute(name, { value: () => name });
          const bill = step.choose('bill', {
            needs: { cancellation },
            pick: ({ needs }) => (needs.cancellation ? 'cancelled' : 'due'),
            options: {
              cancelled: outcome('cancelled'),
              due: firstOf(sequence(charge, outcome('paid')), sequence(remind, outcome('declined'))),
            },
          });
          const next = step.compute('next', {
            needs: { state, bill },
            value: ({ needs }) => ({
              round: needs.state.round + 1,
              declinesInRow: needs.bill === 'declined' ? needs.state.declinesInRow + 1 : 0,
              isCancelled: needs.bill === 'cancelled',
            }),
          });
          return sequence(cancellation, bill, next);
        },
      });

      const close = step.retriable('close', {
        needs: { billing },
        run: ({ input, needs, key }) =>
          subscriptions.set(input.customer, needs.billing.isCancelled ? 'cancelled' : 'lapsed', key),
      });

      return sequence(open, billing, close);
    },
  });
}

export default defineSubscription(shopServices(), officeServices());
