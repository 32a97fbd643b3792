import { connect, defineWorkflow, openEngine, Refusal, RetryLater } from 'amends';
import { keyLocks, marks, polarized, siteGraph, syncPoints } from 'amends/isolation';
import { expect, it, onTestFinished, vi } from 'vitest';
import { z } from 'zod';
import { onBothTransports, open, tempFolder } from '../support/engines.js';

function listening() {
  const warnings = [];
  const nothing = () => undefined;
  return {
    warnings,
    logger: { debug: nothing, info: nothing, error: nothing, warn: (_, text) => warnings.push(text) },
  };
}

function processWarnings() {
  const emit = vi.spyOn(process, 'emitWarning').mockImplementation(() => undefined);
  onTestFinished(() => emit.mockRestore());
  return emit.mock.calls;
}

const undone = [];
const booking = defineWorkflow({
  name: 'booking',
  input: z.any(),
  plan: (step) => step.compensatable('book', { run: () => 1, compensate: ({ runId }) => void undone.push(runId) }),
});

onBothTransports(({ open }) => {
  it('warns once of an option of result(), as a process warning if there is no logger', async () => {
    const emitted = processWarnings();
    const rig = await open([booking]);
    const client = await rig.client();
    // A process says each warning once, so the two suites need two.
    const [name, hint] = rig.remote ? ['signl', 'Did you mean "signal"'] : ['timeout', 'AbortSignal.timeout'];
    for (const input of [1, 2]) {
      const run = await client.start(booking, input);
      expect(await run.result({ [name]: 1 })).toMatchObject({ status: 'committed' });
    }
    expect(emitted).toEqual([
      [expect.stringMatching(`^"${name}" is not an option of result\\(\\).*${hint}`), 'AmendsWarning'],
    ]);
  });

  it('warns once of each option that RetryLater or Refusal ignores, which keep their meaning', async () => {
    const { warnings, logger } = listening();
    const endings = [
      new RetryLater({ after: 1, cause: 'busy' }),
      new RetryLater({ delay: '1h' }),
      new RetryLater({ delay: '1h' }),
      new RetryLater('1h'),
      new Refusal('No.', { code: 'declined' }),
    ];
    const run = () => Promise.reject(endings.shift());
    const site = { name: 'cards', call: (_call, handler) => handler({}) };
    const plan = (step) => step.pivot('pay', { site, retry: { attempts: 1, delay: 1 }, run });
    const { engine } = await open([defineWorkflow({ name: 'pay', input: z.any(), plan })], { logger });
    expect(await (await engine.start('pay', 0)).result()).toMatchObject({ error: { name: 'Refusal', message: 'No.' } });
    expect(warnings).toEqual([
      '"delay" is not an option of RetryLater, and is ignored. It takes after, cause. To say how long to wait, give "after".',
      'What RetryLater was given is not an object of options, and is ignored. It takes after, cause.',
      '"code" is not an option of Refusal, and is ignored. It takes cause.',
    ]);
  });

  it('warns of a field of a value tier wherever the workflow is loaded', async () => {
    const { warnings, logger } = listening();
    const value = [{ within: '1h', worth: 2, penalty: 1 }];
    const plan = (step) => step.read('look', { run: () => 1 });
    const { remote } = await open([defineWorkflow({ name: 'rush', input: z.any(), value, plan })], { logger });
    const warning =
      '"penalty" is not an option of a value tier of workflow "rush", and is ignored. It takes within, worth.';
    expect(warnings).toEqual(remote ? [warning, warning] : [warning]);
  });

  it('warns of an option that has nothing to act on in this set-up', async () => {
    const { warnings, logger } = listening();
    const { remote } = await open([]);
    const options = { workflows: [], dataDir: tempFolder(), redis: remote?.redis, prefix: 'other', concurrency: 5 };
    await (await openEngine({ ...options, logger })).close();
    if (remote) await (await connect({ ...remote, logger })).close({ grace: 0, force: true });
    expect(warnings.map((warning) => /^"(\w+)" .*is ignored/.exec(warning)[1])).toEqual(
      remote ? ['concurrency', 'force'] : ['prefix'],
    );
  });
});

it.each([keyLocks, marks, polarized, siteGraph, syncPoints])('%o refuses an option, since it has none', (policy) => {
  expect(() => policy({ hold: 'run' })).toThrow(`"hold" is not an option of ${policy.name}(). It takes none.`);
  expect(policy({})).toEqual(policy());
});

it("tells the logger of options that a run's methods ignore, and of nothing else", async () => {
  const emitted = processWarnings();
  const { warnings, logger } = listening();
  const { engine } = await open([booking], { logger });
  const run = await engine.start(booking, 0);
  const { signal } = new AbortController();
  await run.result({ signal, timeout: undefined });
  await run.result(
    new (class {
      signal = signal;
      other = 1;
    })(),
  );
  await run.cancel(new Event('abort'));
  expect(warnings).toEqual([]);

  await run.result({ singal: signal });
  await run.result(signal);
  await run.status({ fresh: true });
  await run.history({ limit: 1 });
  await run.cancel({ reason: 'late' });
  await run.retry({ step: 'book' }).catch(() => undefined);
  await run.signal('paid', 1, { delay: 5 }).catch(() => undefined);
  expect(warnings).toEqual([
    '"singal" is not an option of result(), and is ignored. It takes signal. Did you mean "signal"?',
    'What result() was given is not an object of options, and is ignored. It takes signal.',
    '"fresh" is not an option of status(), and is ignored. It takes none.',
    '"limit" is not an option of history(), and is ignored. It takes none.',
    '"reason" is not an option of cancel(), and is ignored. It takes none.',
    '"step" is not an option of retry(), and is ignored. It takes none.',
    '"delay" is not an option of signal(), and is ignored. It takes id.',
  ]);
  expect(emitted).toEqual([]);
});

it('refuses an option of undo() that asks for less than the whole run, and warns of any other', async () => {
  const { warnings, logger } = listening();
  const { engine } = await open([booking], { logger });
  const run = await engine.start(booking, 0);
  await run.result();
  await expect(run.undo({ dryRun: true })).rejects.toMatchObject({
    name: 'InvalidOptionError',
    message: expect.stringContaining('"dryRun" is not an option of undo()'),
  });
  expect(await run.status()).toBe('committed');
  expect(undone).not.toContain(run.id);

  await run.undo({ reason: 'returned' });
  expect(await run.result()).toMatchObject({ status: 'undone' });
  expect(warnings).toEqual(['"reason" is not an option of undo(), and is ignored. It takes none.']);
});
