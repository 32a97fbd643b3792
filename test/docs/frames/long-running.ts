import assert from 'node:assert/strict';
import { defineWorkflow, openEngine, sequence } from 'amends';
import { simulate } from 'amends/testing';
import { z } from 'zod';

const run = () => undefined;
const compensate = () => undefined;

const sleeping = defineWorkflow({
  name: 'sleeping',
  input: z.object({ renewsAt: z.date() }),
  plan: (step) => {
    // sample: sleeping
    return sequence(trial, period);
  },
});
const renewsAt = new Date('2030-06-01');
const { result: renewed } = await simulate(sleeping, { renewsAt }, { now: '2030-01-01T00:00Z' });
assert.deepEqual(renewed.status === 'committed' && renewed.endedAt, renewsAt);

const payout = defineWorkflow({
  name: 'payout',
  input: z.object({ to: z.string() }),
  plan: (step) => step.pivot('send', { run: ({ input }) => `paid ${input.to}` }),
});
const claim = defineWorkflow({
  name: 'claim',
  input: z.object({ employee: z.string(), lines: z.array(z.number()) }),
  plan: (step) => {
    // sample: computed-values
    const [waive, ask] = [step.read('waive', { run }), step.read('ask', { run })];
    // sample: signals
    // sample: choosing
    // sample: each
    // sample: children
    return sequence(total, approval, lines, pay);
  },
});
const engine = await openEngine({ workflows: [claim] });
const large = await engine.start(claim, { employee: 'e-7', lines: [60, 70] }, { id: 'claim-1' });
// sample: signals 2
const result = await large.result();
assert.ok(result.status === 'committed');
assert.equal(result.output, 'paid e-7');
assert.ok('hold[1]' in result.kept);
assert.ok((await large.history()).some(({ step, type }) => step === 'ask' && type === 'succeeded'));
// sample: signals 3
assert.equal(status, 'unused');
await engine.close();
