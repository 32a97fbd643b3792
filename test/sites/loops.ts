import { sequence } from 'amends';
import { z } from 'zod';
import { open } from '../support/engines.js';
import { define } from './runs.js';

const ROUNDS = 250;

/**
 * A run that waits after a long loop. It takes a step with these options before the loop, and in its first two rounds and
 * its last. Only the keys of the two are forgotten.
 */
export async function longLoop(options) {
  const keys: string[] = [];
  const noted = { ...options, run: (context) => (keys.push(context.key), options.run(context)) };
  const flow = define((step) =>
    sequence(
      step.retriable('before', noted),
      step.loop('rounds', {
        from: () => 0,
        until: (round) => round === ROUNDS,
        plan: (round) =>
          sequence(
            step.choose('whether', {
              needs: { round },
              pick: ({ needs }) => ([0, 1, ROUNDS - 1].includes(needs.round) ? 'act' : 'skip'),
              options: { act: step.retriable('act', noted), skip: step.compute('skip', { value: () => null }) },
            }),
            step.compute('next', { needs: { round }, value: ({ needs }) => needs.round + 1 }),
          ),
      }),
      step.compute('after', { value: () => null }),
      step.signal('end', { payload: z.any() }),
    ),
  );
  const { engine } = await open([flow], { retention: '1s' });
  const run = await engine.start(flow, null);
  await run.outputOf('after');
  return { engine, run, keptKeys: [keys[0], keys[3]].sort() };
}
