import { defineWorkflow, Refusal, sequence } from 'amends';
import { domain, keyLocks, siteGraph, siteQueue } from 'amends/isolation';
import { exploreTogether } from 'amends/testing';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { script } from '../support/script.js';

function bank(policy) {
  const isolate = policy && domain('bank', { sites: ['checking', 'savings'], policy });
  const money = {};
  const transfer = defineWorkflow({
    name: 'transfer',
    input: z.number(),
    isolate,
    plan: (step) =>
      sequence(
        step.compensatable('debit', {
          site: 'checking',
          run: ({ input }) => void (money.checking -= input),
          compensate: ({ input }) => (money.checking += input),
        }),
        step.pivot('credit', { site: 'savings', run: ({ input }) => void (money.savings += input) }),
      ),
  });
  const audit = defineWorkflow({
    name: 'audit',
    input: z.undefined(),
    isolate,
    plan(step) {
      const checking = step.read('checking', { site: 'checking', run: () => money.checking });
      const total = step.read('total', {
        site: 'savings',
        needs: { checking },
        run: ({ needs }) => needs.checking + money.savings,
      });
      return sequence(checking, total);
    },
  });
  return {
    runs: [
      { workflow: transfer, input: 30 },
      { workflow: audit, input: undefined },
    ],
    setup: () => Object.assign(money, { checking: 100, savings: 0 }),
  };
}

const check = ([, audit]) => {
  if (audit.status === 'committed' && audit.output !== 100) throw new Error(`The audit found ${audit.output}.`);
};

test('it tells the smallest anomaly as a story', async () => {
  const { runs, setup } = bank();
  await expect(exploreTogether(runs, { setup, check })).rejects.toMatchObject({
    name: 'AnomalyError',
    message: [
      'These runs go wrong together:',
      '  1. transfer: "debit" run succeeds.',
      '  2. audit: "checking" run returns 70.',
      '  3. audit: "total" run returns 70.',
      '  4. transfer: "credit" run succeeds.',
      '  transfer commits, and keeps debit, credit.',
      '  audit commits, and keeps nothing.',
      'The check failed: The audit found 70.',
    ].join('\n'),
  });
});

test.each([keyLocks(), siteGraph()])('under $name it tries every interleaving, and finds none', async (policy) => {
  const { runs, setup } = bank(policy);
  const exploration = await exploreTogether(runs, { setup, check });
  expect(exploration).toMatchObject({ sampled: false });
  expect(exploration.scenarios).toBeGreaterThan(20);
});

test('it finds the anomaly that takes a refusal, which a weaker policy allows', async () => {
  const { runs, setup } = bank(siteQueue({ hold: 'step' }));
  await expect(exploreTogether(runs, { setup, check })).rejects.toThrow(
    /transfer: "credit" run refuses\.[^]*The audit found 70/,
  );
});

test('it samples within its budget, tells two runs of one workflow apart, and takes stubs and signals', async () => {
  let stock;
  const { workflow } = script((step) =>
    sequence(step.signal('go', { payload: z.string() }), step.read('look'), step.pivot('take')),
  );
  const stubs = {
    look: () => {
      if (stock === 0) throw new Refusal('None left.');
    },
    take: () => stock--,
  };
  const runs = Array(3).fill({ workflow, input: undefined, stubs, signals: { go: 'now' } });
  const setup = () => (stock = 1);
  await expect(exploreTogether(runs, { setup, check: () => stock >= 0 })).rejects.toThrow(
    'script 2: "take" run returns',
  );
  expect(await exploreTogether(runs, { setup, check() {}, budget: 40 })).toMatchObject({
    scenarios: 40,
    sampled: true,
  });
});

test('a run that can never end is given as stuck', async () => {
  const { workflow } = script((step) => step.signal('never', { payload: z.any() }));
  const seen = [];
  await exploreTogether([{ workflow, input: 1 }], { check: ([result]) => seen.push(result) });
  expect(seen).toMatchObject([{ status: 'stuck', reason: expect.stringContaining('waits for its signal') }]);
});

test.each([
  [[], { check }, 'takes a list of { workflow, input }'],
  [[{ workflow: 'transfer' }], { check }, 'takes a workflow from defineWorkflow()'],
  [bank().runs, {}, '"check" of exploreTogether() must be a function'],
  [[{ ...bank().runs[0], input: 'much' }], { check }, 'The input of workflow "transfer" fails its schema'],
])('a mistake is named: %#', async (runs, options, message) => {
  await expect(exploreTogether(runs, options)).rejects.toThrow(message);
});
