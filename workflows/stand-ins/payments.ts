import { join } from 'node:path';
import { Refusal } from 'amends';
import { defaultFolder, newReference, openLedger } from './ledger.js';

export interface Receipt {
  reference: string;
  amount: number;
}

/** What the provider posts to a shop once the customer's bank has answered. */
export type Webhook = { paymentId: string } & ({ paid: true; receipt: Receipt } | { paid: false; reason: string });

/** A payment provider that answers later, by a webhook. Amounts are in cents. */
export function paymentProvider(folder = defaultFolder) {
  const begun = openLedger<{ id: string; amount: number }>(join(folder, 'payments'));
  const paid = openLedger<Receipt>(join(folder, 'receipts'));

  return {
    begin: (amount: number, key: string) => begun.apply(key, { id: `pay-${key}`, amount }),
    /** The receipt, if the customer has paid. Otherwise this voids the payment, so that they no longer can. */
    findOrVoid: async (key: string) => paid.settle((await begun.settle(key)).id),
    /** Plays the customer's bank, and gives the webhook that follows. */
    async answer(paymentId: string, refusal?: string): Promise<Webhook> {
      const { amount } = await begun.settle(paymentId.slice('pay-'.length));
      try {
        const receipt = await paid.apply(paymentId, { reference: newReference('receipt'), amount }, refusal);
        return { paymentId, paid: true, receipt };
      } catch (error) {
        if (error instanceof Refusal) return { paymentId, paid: false, reason: error.message };
        throw error;
      }
    },
    receipts: () => paid.entries(),
  };
}

export type PaymentProvider = ReturnType<typeof paymentProvider>;
