// The values of the main workload. Every contender checks an order with this schema, and stores what its steps return.
import { z } from 'zod';

export const Order = z.object({
  id: z.string(),
  customer: z.object({ id: z.string(), name: z.string(), email: z.string() }),
  currency: z.enum(['EUR', 'GBP', 'USD']),
  lines: z.array(
    z.object({
      sku: z.string(),
      title: z.string(),
      quantity: z.number().int().positive(),
      unitPrice: z.number(),
      giftWrap: z.boolean(),
    }),
  ),
});

/** With 20 lines its JSON takes 2.2 kB. No two orders are alike, so that a store cannot compress them away. */
export function orderOf(id, lines) {
  const serial = parseInt(id.slice(0, 6), 16);
  return {
    id,
    customer: { id: `cus_${id.slice(-12)}`, name: `Customer ${serial}`, email: `${id.slice(0, 8)}@example.com` },
    currency: 'EUR',
    lines: Array.from({ length: lines }, (_, line) => ({
      sku: `SKU-${(serial + 7919 * line) % 1_000_000}`,
      title: `Article ${(serial * (line + 1)) % 100_000}, size ${line}`,
      quantity: 1 + ((serial + line) % 5),
      unitPrice: ((serial * 31 + line * 977) % 20_000) / 100,
      giftWrap: line % 7 === 0,
    })),
  };
}

/** What a step does: it reads the order, and returns five of its lines. */
export function fiveLinesOf(order, runId) {
  if (order.id !== runId) throw new Error(`Run ${runId} was given the order ${order.id}.`);
  return order.lines.slice(0, 5);
}

/** A run's input, checked, for contenders that have no schemas of their own. Nothing if the workload has no values. */
export function checkedInput({ lines }, id) {
  return lines === undefined ? undefined : Order.parse(orderOf(id, lines));
}
