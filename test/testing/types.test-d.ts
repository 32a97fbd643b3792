import { defineWorkflow } from 'amends';
import { explore, simulate } from 'amends/testing';
import { expectTypeOf, test } from 'vitest';
import { z } from 'zod';

const workflow = defineWorkflow({
  name: 'price',
  input: z.object({ sku: z.string() }),
  plan: (step) => step.read('look', { run: () => ({ price: 1 }) }),
});

test('the input and the result are typed from the workflow', async () => {
  const { result } = await simulate(workflow, { sku: 'a' }, { stubs: { look: ({ input }) => input.sku.length } });
  if (result.status === 'committed') expectTypeOf(result.output).toEqualTypeOf<{ price: number }>();
  if (result.status === 'stuck') expectTypeOf(result.reason).toBeString();
  // @ts-expect-error -- the sku is text
  await simulate(workflow, { sku: 1 });
});

test('so is what a check is given', async () => {
  await explore(
    workflow,
    { sku: 'a' },
    {
      check(result) {
        if (result.status === 'committed') expectTypeOf(result.output).toEqualTypeOf<{ price: number }>();
      },
    },
  );
  // @ts-expect-error -- the sku is missing
  await explore(workflow, {}, { check: () => true });
});

test('an outcome is an output or a refusal, and its callback gets the input and the token', async () => {
  const input = { sku: 'a' };
  await simulate(workflow, input, { outcomes: { pay: ({ input, token }) => ({ output: input.sku + token.trim() }) } });
  await simulate(workflow, input, { outcomes: { pay: { run: { refused: true }, compensate: () => undefined } } });
  // @ts-expect-error -- an output goes in `output`
  await simulate(workflow, input, { outcomes: { pay: { id: 'r1' } } });
});

test("a stub for a child's step is not given the parent's input", async () => {
  await simulate(workflow, { sku: 'a' }, { stubs: { 'ship/label': ({ input }) => expectTypeOf(input).toBeAny() } });
});
