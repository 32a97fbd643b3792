import { defineWorkflow, pending, Refusal, sequence } from 'amends';
import { expect } from 'vitest';
import { z } from 'zod';

export type Bug = 'refunds each time' | 'new charge for each attempt' | 'resolve does not cancel';

/** A card provider in memory, which settles a charge some time after it has taken it, and then sends a webhook. */
export function card(bug?: Bug) {
  const fresh = () => ({ taken: 0, charges: new Map<string, 'open' | 'paid' | 'cancelled' | 'refunded'>() });
  let state = fresh();
  const run = ({ key, attempt }: { key: string; attempt: number }) => {
    const id = bug === 'new charge for each attempt' ? `${key} ${attempt}` : key;
    if (!state.charges.has(id)) state.charges.set(id, 'open');
    return pending(id, { timeout: '1h' });
  };
  const compensate = ({ key, token = key }: { key: string; token?: string }) => {
    const status = state.charges.get(token);
    if (status === 'paid') state.taken -= 30;
    if (status !== 'paid') state.charges.set(token, 'cancelled');
    else if (bug !== 'refunds each time') state.charges.set(token, 'refunded');
  };
  const resolve = ({ key }: { key: string }) => {
    if (state.charges.get(key) === 'paid') return 'paid';
    if (bug !== 'resolve does not cancel') state.charges.set(key, 'cancelled');
    throw new Refusal('It is not paid.');
  };
  const settle = ({ token }: { token: string }) => {
    if (state.charges.get(token) !== 'open') return { refused: 'It was cancelled.' };
    state.charges.set(token, 'paid');
    state.taken += 30;
    return { output: 'paid' };
  };
  const input = z.null();
  return {
    refundable: defineWorkflow({
      name: 'refundable',
      input,
      plan: (step) =>
        sequence(
          step.compensatable('charge', { run, compensate, retry: { attempts: 2 } }),
          step.notify('thank', { run: () => undefined, retry: { attempts: 1 } }),
        ),
    }),
    final: defineWorkflow({ name: 'final', input, plan: (step) => step.pivot('charge', { run, resolve }) }),
    outcomes: { charge: settle },
    setup: () => void (state = fresh()),
    check: ({ status }: { status: string }) => expect(state.taken).toBe(status === 'committed' ? 30 : 0),
    taken: () => state.taken,
  };
}
