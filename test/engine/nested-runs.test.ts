import { AsyncLocalStorage } from 'node:async_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { defineWorkflow } from 'amends';
import { domain, siteQueue } from 'amends/isolation';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { onBothDatabases } from '../sites/databases.js';
import { onBothTransports, open as openEmbedded } from '../support/engines.js';

const soon = { timeout: 20_000 };
const times = (count, make) => Promise.all(Array.from({ length: count }, (_, at) => make(at)));
const workflowOf = (name, options, rest = {}) =>
  defineWorkflow({ name, input: z.any(), plan: (step) => step.read('work', options), ...rest });

function gate() {
  let open;
  const opened = new Promise((resolve) => (open = resolve));
  return { open, opened };
}

/** An engine in which the handler of `outer` gives `wait` a run of `inner` that it has just started. */
async function nest(open, { wait = (run) => run.result(), inner = {}, outer = {}, workflow, more = [], ...options }) {
  const warnings = [];
  const logger = { debug() {}, info() {}, error() {}, warn: (_, message) => warnings.push(message) };
  const run = async (context) => wait(await client.start('inner', context.input), context);
  const workflows = [
    workflowOf('inner', { run: ({ input }) => input, ...inner }),
    workflowOf('outer', { run, ...outer }, workflow),
    ...more,
  ];
  const rig = await open(workflows, { logger, ...options });
  const client = await rig.client();
  const finish = async (name, input?) => (await client.start(name, input)).result();
  return { client, finish, warnings };
}

/** A workflow that counts how many of its handlers execute at once. */
function counted(ms) {
  const seen = { now: 0, most: 0 };
  const run = async () => {
    seen.most = Math.max(seen.most, ++seen.now);
    await sleep(ms);
    seen.now--;
  };
  return { seen, workflow: workflowOf('counted', { run }) };
}

onBothTransports(({ open }) => {
  test('more handlers than slots each await a run, and all end with no warning', async () => {
    const { finish, warnings } = await nest(open, {});
    const results = await times(250, (at) => finish('outer', at));
    expect(results.map(({ output }) => output.output)).toEqual(results.map((_, at) => at));
    expect(warnings).toEqual([]);
  });

  test('one slot serves runs that await one another, in any way that a promise is passed on', async () => {
    const ways = [
      (run) => run.result(),
      (run) => run.result({ signal: AbortSignal.timeout(60_000) }),
      (run) => run.result().then((result) => result),
      (run) => run.result().finally(() => undefined),
      async (run) => (await Promise.all([run.result(), run.result()]))[0],
      (run) => Promise.race([run.result(), new Promise(() => undefined)]),
      (run) => new Promise((resolve, reject) => run.result().then(resolve, reject)),
      async (run) => {
        const result = run.result();
        await sleep(200);
        return await result;
      },
    ];
    const chain = workflowOf('chain', {
      run: async ({ input }) =>
        input === ways.length ? 0 : (await ways[input](await client.start('chain', input + 1))).output + 1,
    });
    const { client, finish } = await nest(open, { concurrency: 1, more: [chain] });
    expect(await finish('chain', 0)).toMatchObject({ output: ways.length });
  });

  test('every lent slot comes back, whether the wait ends, is aborted, or outlasts its handler', async () => {
    const { seen, workflow } = counted(120);
    const [held, entered] = [gate(), new Set()];
    const inner = { run: async ({ input }) => void (entered.add(input), input === 'ends' || (await held.opened)) };
    const giveUp = new AbortController();
    const { finish } = await nest(open, {
      concurrency: 3,
      inner,
      outer: { timeout: '1500ms', retry: { attempts: 1 } },
      wait: (run, { input }) => run.result(input === 'aborted' ? { signal: giveUp.signal } : undefined),
      more: [workflow],
    });
    const ending = Promise.all(['ends', 'aborted', 'outlasts'].map((input) => finish('outer', input)));
    await expect.poll(() => entered.size, soon).toBe(3);
    giveUp.abort();
    expect((await ending).at(-1)).toMatchObject({ error: { name: 'TimeoutError' } });
    held.open();
    await times(12, () => finish('counted'));
    expect(seen.most).toBe(3);
  });

  test('no slot is lent for a wait outside a handler, or one that a handler does not await', async () => {
    const { seen, workflow } = counted(150);
    const [held, waiting] = [gate(), gate()];
    const { client, finish } = await nest(open, {
      concurrency: 2,
      wait: async (_, { runId }) => {
        void client.run(runId).result();
        waiting.open();
        await held.opened;
      },
      more: [workflow],
    });
    const outer = finish('outer');
    await waiting.opened;
    await times(4, () => finish('counted'));
    held.open();
    await outer;
    expect(seen.most).toBe(1);
  });

  test("a site's limit holds, and the logger says why nothing moves", async () => {
    let calls = 0;
    const giveUp = new AbortController();
    const { finish, warnings } = await nest(open, {
      more: [counted(100).workflow],
      sites: { bank: { concurrency: 1 } },
      inner: { site: 'bank', run: () => calls++ },
      outer: { site: 'bank' },
      wait: (run) => run.result({ signal: giveUp.signal }).catch(() => calls),
    });
    const outer = finish('outer');
    await expect
      .poll(() => warnings, soon)
      .toEqual([expect.stringMatching(/"work" in "outer" awaits .* limit of the site "bank".*step\.child/)]);
    // Were its place lent, the inner handler would go before this later one.
    await finish('counted');
    giveUp.abort();
    expect(await outer).toMatchObject({ output: 0 });
  });

  test('the logger is told of handlers that hold every slot while they wait in a way that cannot be traced', async () => {
    let polls = true;
    const wait = async (run) => {
      while (polls && (await run.status()) !== 'committed') await sleep(50);
    };
    const { finish, warnings } = await nest(open, { concurrency: 1, wait });
    const outer = finish('outer');
    await expect
      .poll(() => warnings, soon)
      .toEqual([expect.stringMatching(/"work" in "outer" have held every slot.*await run\.result\(\) directly/)]);
    polls = false;
    await outer;
  });
});

test("a handler in a lent slot does not see the lender's async context, and stack traces are as they were", async () => {
  const storage = new AsyncLocalStorage();
  const before = [Error.stackTraceLimit, Error.prepareStackTrace];
  const { finish } = await nest(openEmbedded, {
    concurrency: 1,
    inner: { run: () => storage.getStore() ?? 'none' },
    wait: (run) => storage.run('outer', () => run.result()),
  });
  expect(await finish('outer')).toMatchObject({ output: { output: 'none' } });
  storage.disable();
  expect([Error.stackTraceLimit, Error.prepareStackTrace]).toEqual(before);
});

test('the logger is told of a run that keeps its turn in a domain while it awaits another', async () => {
  const shop = domain('shop', { sites: ['stock'], policy: siteQueue() });
  const { finish, warnings } = await nest(openEmbedded, {
    concurrency: 1,
    outer: { site: 'stock' },
    workflow: { isolate: shop },
  });
  await finish('outer');
  expect(warnings).toEqual([expect.stringContaining('turn in the domain "shop"')]);
});

onBothDatabases((newBank) => {
  test('a handler on an SQL site lends its slot', async () => {
    const { site } = await newBank();
    const pay = defineWorkflow({
      name: 'pay',
      input: z.any(),
      plan: (step) => step.pivot('pay', { site, run: async () => (await finish('inner', 7)).output }),
    });
    const { finish } = await nest(openEmbedded, { concurrency: 1, more: [pay] });
    expect(await finish('pay')).toMatchObject({ output: 7 });
  });
});
