import { defineWorkflow, optional, pending, race, Refusal, sequence } from 'amends';
import { z } from 'zod';

/** A payment by webhook, after a notice that is refused. With `early`, it waits for the signal `go` first. */
export const pay = defineWorkflow({
  name: 'pay',
  input: z.object({ token: z.string(), early: z.boolean().default(false) }),
  plan: (step) =>
    sequence(
      step.compensatable('reserve', { run: () => ({ cents: 500n }), compensate() {} }),
      step.notify('remind', { run: () => Promise.reject(new Refusal('No such address.')) }),
      step.choose('when', {
        pick: ({ input }) => (input.early ? 'later' : 'now'),
        options: {
          now: step.compute('fee', { value: () => 5 }),
          later: step.signal('go', { payload: z.unknown() }),
        },
      }),
      step.pivot('charge', { output: z.object({ at: z.date() }), run: ({ input }) => pending(input.token) }),
    ),
});

/** Two parcels, each of which waits for its own scan. */
export const parcels = defineWorkflow({
  name: 'parcels',
  input: z.unknown(),
  plan: (step) =>
    step.each('parcels', {
      over: () => ['a', 'b'],
      plan: () => step.signal('scan', { payload: z.object({ at: z.date() }) }),
    }),
});

/** It bills for as many rounds as its input says without a pause, and then once for each signal, until `stop`. */
export const billing = defineWorkflow({
  name: 'billing',
  input: z.int(),
  plan: (step) =>
    step.loop('months', {
      from: ({ input }) => ({ month: 0, isOver: input < 0 }),
      until: ({ isOver }) => isOver,
      plan(state) {
        const wait = step.choose('wait', {
          needs: { state },
          pick: ({ input, needs }) => (needs.state.month < input ? 'no' : 'yes'),
          options: {
            no: step.retriable('bill', { run: () => 'billed' }),
            yes: optional(
              race(step.signal('more', { payload: z.unknown() }), step.signal('stop', { payload: z.literal(true) })),
            ),
          },
        });
        return sequence(
          wait,
          step.compute('next', {
            needs: { state, wait },
            value: ({ needs }) => ({ month: needs.state.month + 1, isOver: needs.wait === true }),
          }),
        );
      },
    }),
});
