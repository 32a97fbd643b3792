// The workloads as amends workflows.
import { z } from 'zod';
import { defineWorkflow, parallel, Refusal, sequence } from '../amends.js';
import { stepsOf, undoOf } from './list.js';
import { fiveLinesOf, Order, orderOf } from './order.js';
import { travelAgency } from './travel-agency.js';

function refuse(message) {
  throw new Refusal(message);
}

/** Each handler calls `act(runId, call)`, and does nothing else unless the workload has an order. */
export async function asWorkflow(workload, act) {
  if (workload.shape === 'trip') return trip(workload, act);
  if (workload.lines !== undefined) return withOrder(workload, act);
  const { names, refuser } = stepsOf(workload);
  const workflow = defineWorkflow({
    name: workload.name,
    input: z.object({}),
    plan: (step) => {
      const stepNamed = (name) =>
        step.compensatable(name, {
          run: ({ runId }) => {
            const output = act(runId, name);
            return name === refuser ? refuse('Refused.') : output;
          },
          compensate: ({ runId }) => act(runId, undoOf(name)),
        });
      if (workload.shape === 'each') {
        const each = step.each('all', {
          over: () => names,
          concurrency: 100,
          plan: (item) =>
            step.compensatable('one', {
              needs: { item },
              run: ({ runId, needs }) => act(runId, needs.item),
              compensate: ({ runId, needs }) => act(runId, undoOf(needs.item)),
            }),
        });
        return refuser ? sequence(each, stepNamed(refuser)) : each;
      }
      const steps = names.map(stepNamed);
      if (workload.shape === 'sequence') return sequence(...steps, ...(refuser ? [stepNamed(refuser)] : []));
      return refuser ? sequence(parallel(...steps), stepNamed(refuser)) : parallel(...steps);
    },
  });
  return { workflow, inputFor: () => ({}) };
}

function withOrder(workload, act) {
  const { names } = stepsOf(workload);
  const threeSteps = (step) =>
    sequence(
      ...names.map((name) =>
        step.compensatable(name, {
          run: ({ runId, input }) => (act(runId, name), fiveLinesOf(input, runId)),
          compensate: ({ runId }) => act(runId, undoOf(name)),
        }),
      ),
    );
  // Each line is one step, and an order's lines stand in for the names of the calls.
  const eachLine = (step) =>
    step.each('lines', {
      over: ({ input }) => input.lines.map((line, index) => ({ ...line, call: names[index] })),
      concurrency: 10,
      plan: (item) =>
        step.compensatable('hold', {
          needs: { item },
          run: ({ runId, needs }) => (act(runId, needs.item.call), needs.item.quantity),
          compensate() {},
        }),
    });
  const plan = workload.shape === 'each' ? eachLine : threeSteps;
  return {
    workflow: defineWorkflow({ name: workload.name, input: Order, plan }),
    inputFor: (id) => orderOf(id, workload.lines),
  };
}

/** The example itself, so that the two cannot drift apart. */
async function trip(workload, act) {
  const { createJiti } = await import('jiti');
  const jiti = createJiti(import.meta.url, { interopDefault: false, fsCache: false });
  const { defineTrip } = await jiti.import('../../workflows/trip.ts');
  return {
    workflow: defineTrip(travelAgency(act, refuse)),
    inputFor: (id) => ({ traveller: id, refuse: workload.refuse }),
  };
}

/** What a contender offers the harness: a way to take one run to its end. */
export function runnerOn(client, { workflow, inputFor }, { generatedIds = false } = {}) {
  return {
    async run(id) {
      const run = await client.start(workflow, inputFor(id), generatedIds ? undefined : { id });
      return (await run.result()).status;
    },
    close: () => client.close(),
  };
}
