import { defineWorkflow, sequence } from 'amends';
import { z } from 'zod';

try {
  // sample: explore
} catch (error) {
  console.log(String(error));
}
// prints: explore

const money = { checking: 100, savings: 0 };
const transfer = defineWorkflow({
  name: 'transfer',
  input: z.number(),
  plan: (step) =>
    sequence(
      step.compensatable('debit', {
        run: ({ input }) => void (money.checking -= input),
        compensate: ({ input }) => void (money.checking += input),
      }),
      step.pivot('credit', { run: ({ input }) => void (money.savings += input) }),
    ),
});
const audit = defineWorkflow({
  name: 'audit',
  input: z.undefined(),
  plan: (step) => {
    const checking = step.read('checking', { run: () => money.checking });
    return sequence(
      checking,
      step.read('total', { needs: { checking }, run: ({ needs }) => needs.checking + money.savings }),
    );
  },
});
try {
  // sample: exploretogether
} catch (error) {
  console.log(String(error));
}
// prints: exploretogether
