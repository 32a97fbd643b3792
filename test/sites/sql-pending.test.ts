import { pending, sequence } from 'amends';
import { describe, expect, test, vi } from 'vitest';
import { open } from '../support/engines.js';
import { add, onBothDatabases } from './databases.js';
import { longLoop } from './loops.js';
import { attemptsOf, define, refusing } from './runs.js';

const retry = { attempts: 3, delay: 1, maxDelay: 5 };
const TOKEN = 'pay-é😀';
const writing = (amount, answer = () => undefined) => vi.fn(({ tx }) => add(tx, amount).then(answer));
const pendingOn = (token, timeout?) => () => pending(token, { timeout });

async function start(plan) {
  const { engine } = await open([define(plan)]);
  const run = await engine.start('flow', null);
  const pendings = async () => (await attemptsOf(run)).filter((attempt) => attempt.endsWith('pending')).length;
  return { engine, run, hasBeenPending: (times) => expect.poll(pendings).toBeGreaterThanOrEqual(times) };
}

/** The first answer of this handler is lost after its commit. */
function losing(site, handler) {
  let isLost = false;
  return {
    ...site,
    async call(call, callHandler) {
      const text = await site.call(call, callHandler);
      if (call.handler !== handler || isLost) return text;
      isLost = true;
      throw new Error('The line went dead.');
    },
  };
}

onBothDatabases((newBank) => {
  describe('a pending step', () => {
    test('is rolled back and refused if it is a pivot', async () => {
      const { site, balances } = await newBank();
      const { run } = await start((step) => step.pivot('a', { site, run: writing(-10, pendingOn(TOKEN)) }));
      const error = { name: 'Refusal', message: expect.stringContaining('"a" is a pivot on an SQL site') };
      expect(await run.result()).toMatchObject({ status: 'aborted', error });
      expect(await balances()).toEqual([100, 100]);
    });

    test.for(['compensatable', 'retriable', 'notify', 'prepared'])(
      '%s writes once after a lost answer',
      async (kind) => {
        const { site, balances } = await newBank();
        const debit = writing(-10, pendingOn(TOKEN));
        const handlers = { compensatable: { run: debit, compensate: writing(10) }, prepared: { prepare: debit } }[kind];
        const at = losing(site, kind === 'prepared' ? 'prepare' : 'run');
        const { engine, run, hasBeenPending } = await start((step) =>
          step[kind]('a', { site: at, retry, ...(handlers ?? { run: debit }) }),
        );
        await hasBeenPending(1);
        expect(await balances()).toEqual([kind === 'prepared' ? 100 : 90, 100]);
        await engine.complete(TOKEN, { output: 'paid' });
        expect(await run.result()).toMatchObject({ status: 'committed', output: 'paid' });
        expect([await balances(), debit.mock.calls.length]).toEqual([[90, 100], 1]);
      },
    );

    test('waits again after each timeout, and is then undone with its token', async () => {
      const { site, balances } = await newBank();
      const [debit, compensate] = [writing(-10, pendingOn(TOKEN, 5)), writing(10)];
      const { run } = await start((step) => step.compensatable('a', { site, retry, run: debit, compensate }));
      expect(await run.result()).toMatchObject({ status: 'aborted', error: { name: 'TimeoutError' } });
      expect(compensate.mock.calls).toMatchObject([[{ token: TOKEN, output: undefined }]]);
      expect([await balances(), debit.mock.calls.length]).toEqual([[100, 100], 1]);
    });

    test('is undone with a token that the engine never heard', async () => {
      const { site, balances } = await newBank();
      const compensate = writing(10);
      const options = { site: losing(site, 'run'), retry: { attempts: 1 }, run: writing(-10, pendingOn(TOKEN)) };
      const { run } = await start((step) => step.compensatable('a', { ...options, compensate }));
      expect((await run.result()).status).toBe('aborted');
      expect(compensate.mock.calls).toMatchObject([[{ token: TOKEN, output: undefined }]]);
      expect(await balances()).toEqual([100, 100]);
    });

    test('is rolled back if it is prepared and then refused', async () => {
      const { site, balances, prepared } = await newBank();
      const { engine, run } = await start((step) =>
        step.prepared('a', { site, prepare: writing(-10, pendingOn(TOKEN)) }),
      );
      await engine.complete(TOKEN, { refused: 'No.' });
      expect((await run.result()).status).toBe('aborted');
      expect([await balances(), await prepared()]).toEqual([[100, 100], []]);
    });

    test('that is retriable waits again after a refusal, and does not write again', async () => {
      const { site, balances } = await newBank();
      const { engine, run, hasBeenPending } = await start((step) =>
        step.retriable('a', { site, retry: { ...retry, attempts: 1 }, run: writing(-10, pendingOn(TOKEN)) }),
      );
      await engine.complete(TOKEN, { refused: 'No.' });
      await hasBeenPending(2);
      expect(await run.status()).toBe('stuck');
      await engine.complete(TOKEN, { output: 'paid' });
      expect(await run.result()).toMatchObject({ status: 'committed', output: 'paid' });
      expect(await balances()).toEqual([90, 100]);
    });

    test('that succeeds after its undo is left to an operator', async () => {
      const { site, balances } = await newBank();
      const { engine, run, hasBeenPending } = await start((step) =>
        step.compensatable('a', { site, run: writing(-10, pendingOn(TOKEN)), compensate: writing(10) }),
      );
      await hasBeenPending(1);
      await run.cancel();
      await run.result();
      await engine.complete(TOKEN, { output: 'paid' });
      await expect.poll(() => run.status()).toBe('stuck');
      expect((await run.describe()).reason).toContain('"a" succeeded after it had been compensated');
      await run.resolve('a', { output: undefined });
      await expect.poll(() => run.status()).toBe('aborted');
      expect(await balances()).toEqual([100, 100]);
    });

    test('that succeeded before its undo is undone once, though that answer is lost', async () => {
      const { site, balances } = await newBank();
      const compensate = writing(10);
      const options = { site: losing(site, 'compensate'), retry, run: writing(-10, pendingOn(TOKEN)), compensate };
      const { engine, run } = await start((step) => sequence(step.compensatable('a', options), refusing(step)));
      await engine.complete(TOKEN, { output: 'paid' });
      expect((await run.result()).status).toBe('aborted');
      expect(compensate.mock.calls).toMatchObject([[{ token: TOKEN, output: 'paid' }]]);
      expect(await balances()).toEqual([100, 100]);
    });
  });

  test.for(['a lost answer', 'a timeout', 'a refusal'])('a pending undo still waits after %s', async (mishap) => {
    const { site, balances } = await newBank();
    const compensate = writing(10, pendingOn('refund', mishap === 'a timeout' ? 20 : undefined));
    const at = mishap === 'a lost answer' ? losing(site, 'compensate') : site;
    const { engine, run, hasBeenPending } = await start((step) =>
      sequence(step.compensatable('a', { site: at, retry, run: writing(-10), compensate }), refusing(step)),
    );
    if (mishap === 'a refusal') await engine.complete('refund', { refused: 'No.' });
    await hasBeenPending(mishap === 'a lost answer' ? 1 : 2);
    expect(await run.status()).not.toBe('aborted');
    await engine.complete('refund', { output: undefined });
    await expect.poll(() => run.status()).toBe('aborted');
    expect([await balances(), compensate.mock.calls.length]).toEqual([[100, 100], 1]);
  });

  test('a notice stays when its run aborts', async () => {
    const { site, balances } = await newBank();
    const { run } = await start((step) => sequence(step.notify('a', { site, run: writing(1) }), refusing(step)));
    expect((await run.result()).status).toBe('aborted');
    expect(await balances()).toEqual([101, 100]);
  });

  test("prune drops the rows of a loop's forgotten rounds while its run goes on", async () => {
    const { site, query } = await newBank();
    const { engine, run, keptKeys } = await longLoop({ site, run: writing(1) });
    const keys = async () => (await query('select step_key from amends_guard')).map((row) => row.step_key).sort();
    await expect.poll(() => site.prune(engine).then(keys), { timeout: 10_000 }).toEqual(keptKeys);
    expect(await run.status()).toBe('waiting');
  });
});
