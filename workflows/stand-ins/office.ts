import { join } from 'node:path';
import { defaultFolder, newReference, openLedger, type Request } from './ledger.js';

/** Budgets, a manager's inbox, payroll, subscriptions and email. Amounts are in cents. */
export function officeServices(folder = defaultFolder) {
  const holds = openLedger<{ budget: string; amount: number }>(join(folder, 'budgets'));
  const tasks = openLedger<{ runId: string; total: number }>(join(folder, 'inbox'));
  const payments = openLedger<{ to: string; amount: number; reference: string }>(join(folder, 'payroll'));
  const changes = openLedger<{ customer: string; state: string }>(join(folder, 'subscriptions'));
  const emails = openLedger<{ to: string; text: string }>(join(folder, 'emails'));
  return {
    budgets: {
      hold: (budget: string, amount: number, { key, refuse }: Request) =>
        holds.apply(key, { budget, amount }, refuse ? `The budget "${budget}" is used up.` : undefined),
      release: (key: string) => holds.undo(key),
      holds: () => holds.entries(),
    },
    inbox: {
      ask: (runId: string, total: number, key: string) => tasks.apply(key, { runId, total }),
      withdraw: (key: string) => tasks.undo(key),
      tasks: () => tasks.entries(),
    },
    payroll: {
      pay: (to: string, amount: number, { key, refuse }: Request) =>
        payments.apply(
          key,
          { to, amount, reference: newReference('pay') },
          refuse ? 'The account is closed.' : undefined,
        ),
      findOrVoid: (key: string) => payments.settle(key),
      payments: () => payments.entries(),
    },
    subscriptions: {
      set: (customer: string, state: 'active' | 'renewed' | 'lapsed' | 'cancelled', key: string) =>
        changes.apply(key, { customer, state }),
      changes: () => changes.entries(),
    },
    email: {
      send: (to: string, text: string, key: string) => emails.apply(key, { to, text }),
      sent: () => emails.entries(),
    },
  };
}

export type OfficeServices = ReturnType<typeof officeServices>;
