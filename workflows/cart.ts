// A cart that reserves each item as it is added, and is paid for at the checkout. A customer who goes quiet gets one
// reminder. If they stay quiet, or their card is declined, every reservation is given back.
//
//   amends run workflows/cart.ts --id cart-1 --input '{}'
//
// Fill it from another terminal:
//
//   amends signal cart-1 add --payload '{"sku": "teapot"}'
//   amends signal cart-1 checkout --payload '{"card": "test-card"}'
import { defineWorkflow, optional, race, sequence } from 'amends';
import { z } from 'zod';
import { type OfficeServices, officeServices } from './stand-ins/office.js';
import { type ShopServices, shopServices } from './stand-ins/shop.js';

const Cart = z.object({
  skus: z.array(z.string()),
  total: z.int(),
  /** How many times in a row the customer has let the idle time pass. */
  silences: z.int(),
  card: z.string().optional(),
});

export function defineCart({ stock, cards }: ShopServices, { email }: Pick<OfficeServices, 'email'>) {
  return defineWorkflow({
    name: 'cart',
    input: z.strictObject({ customer: z.string().min(1).default('customer-1'), idle: z.string().default('1h') }),
    plan: (step) => {
      const cart = step.loop('cart', {
        state: Cart,
        from: () => ({ skus: [], total: 0, silences: 0 }),
        until: ({ card, silences }) => card !== undefined || silences === 2,
        plan: (cart) => {
          const add = step.signal('add', { payload: z.object({ sku: z.string().min(1) }) });
          const reserve = optional(
            step.compensatable('reserve', {
              needs: { add },
              run: ({ needs: { add }, key }) => stock.reserve(add.sku, { key, refuse: add.sku === 'sold-out' }),
              compensate: ({ key }) => stock.release(key),
            }),
          );
          const added = step.compute('added', {
            needs: { cart, reserve },
            value: ({ needs: { cart, reserve } }) => ({
              skus: reserve ? [...cart.skus, reserve.sku] : cart.skus,
              total: cart.total + (reserve?.price ?? 0),
              silences: 0,
            }),
          });

          const checkout = step.signal('checkout', { payload: z.object({ card: z.string().min(1) }) });
          const closed = step.compute('closed', {
            needs: { cart, checkout },
            value: ({ needs }) => ({ ...needs.cart, card: needs.checkout.card }),
          });

          const idle = step.sleep('idle', { duration: ({ input }) => input.idle });
          const remind = step.notify('remind', {
            needs: { cart },
            requires: ({ needs }) => needs.cart.silences === 0,
            run: ({ input, key }) => email.send(input.customer, 'You have left something in your cart.', key),
          });
          const quiet = step.compute('quiet', {
            needs: { cart },
            value: ({ needs }) => ({ ...needs.cart, silences: needs.cart.silences + 1 }),
          });

          // Each member gives the next state. The race sees the signals in the order in which they were sent.
          return race(sequence(add, reserve, added), sequence(checkout, closed), sequence(idle, remind, quiet));
        },
      });

      const charge = step.pivot('charge', {
        needs: { cart },
        requires: ({ needs }) => needs.cart.card !== undefined && needs.cart.total > 0,
        run: ({ needs: { cart }, key }) =>
          cards.charge(cart.card ?? '', cart.total, { key, refuse: cart.card === 'declined' }),
        resolve: ({ key }) => cards.findOrVoid(key),
      });

      return sequence(cart, charge);
    },
  });
}

export default defineCart(shopServices(), officeServices());
