import { setImmediate } from 'node:timers/promises';
import { before, Refusal, RetryLater } from 'amends';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { encode } from '../../src/values/encoding.js';
import { Catalog } from '../../src/plan/catalog.js';
import { Executor } from '../../src/worker/executor.js';
import { ManualClock } from '../support/manual-clock.js';
import { crash, hang, held, refuse, script } from '../support/script.js';

/** Starts one task of a compensatable step. `reports()` gives what has been reported once the work at hand is done. */
function execute(options, task) {
  const { workflow, seen, calls } = script(({ compensatable }) => compensatable('a', options));
  const catalog = new Catalog([workflow]);
  const clock = new ManualClock();
  const executor = new Executor(catalog, clock);
  const reported = [];
  const plan = catalog.find('script').fingerprint;
  executor.start(
    { id: 'nonce-0-1', plan, node: 0, handler: 'run', attempt: 1, runId: 'r', input: encode(1), timeout: 100, ...task },
    (outcome, late) => reported.push({ ...outcome, late }),
  );
  return { clock, executor, seen, calls, reports: () => setImmediate(reported) };
}

const throwing = (thrown) => ({ run: () => Promise.reject(thrown) });

test.for([
  [{}, { type: 'succeeded', output: encode('A') }],
  [{ run: crash }, { type: 'unknown' }],
  [throwing(undefined), { type: 'unknown' }],
  [throwing(new (class SoldOut extends Refusal {})('Gone.')), { type: 'refused', error: { message: 'Gone.' } }],
  [throwing(Object.assign(new Error(), { name: 'Refusal' })), { type: 'unknown' }],
  [throwing(new Error('Wrapped.', { cause: new Refusal() })), { type: 'unknown' }],
  [throwing(new RetryLater()), { type: 'deferred', after: undefined }],
  [
    throwing(new RetryLater({ after: '2s', cause: 'busy' })),
    { type: 'deferred', after: 2000, error: { message: 'busy' } },
  ],
  [{ output: z.string().refine(async () => false) }, { type: 'invalid' }],
  [{ output: z.string().transform(refuse) }, { type: 'invalid' }],
])('an ending has one meaning, and leaves no timer (%#)', async ([options, outcome]) => {
  const { reports, clock } = execute(options);
  expect(await reports()).toMatchObject([{ ...outcome, late: false }]);
  expect(clock.armed).toBe(0);
});

test('what an undo returns is neither checked nor stored', async () => {
  const { reports } = execute({ output: z.number(), compensate: () => crash }, { handler: 'compensate' });
  expect(await reports()).toEqual([{ type: 'succeeded', late: false }]);
});

test('a timeout is unknown and aborts the signal, and a later effect is reported too', async () => {
  const slow = held();
  const { clock, reports, seen } = execute({ run: slow });
  clock.advance(99);
  expect(await reports()).toEqual([]);
  clock.advance(1);
  expect(seen('run a')[0].signal.reason.name).toBe('TimeoutError');
  slow.succeed();
  expect(await reports()).toMatchObject([
    { type: 'unknown', late: false },
    { type: 'succeeded', late: true },
  ]);
});

test('a late refusal is not reported', async () => {
  const slow = held();
  const { clock, reports } = execute({ run: slow });
  clock.advance(100);
  slow.refuse();
  expect(await reports()).toMatchObject([{ type: 'unknown' }]);
});

test('the answer of an aborted handler still counts', async () => {
  const slow = held();
  const { executor, reports, seen } = execute({ run: slow });
  executor.abort('nonce-0-1');
  expect(seen('run a')[0].signal.aborted).toBe(true);
  slow.succeed();
  expect(await reports()).toMatchObject([{ type: 'succeeded', late: false }]);
});

test('a handler is not called outside its window', async () => {
  const { reports, calls } = execute({}, { window: before(new Date(0)) });
  expect(await reports()).toMatchObject([{ type: 'deferred' }]);
  expect(calls).toEqual([]);
});

test('draining waits for the grace and no longer', async () => {
  const { executor, clock, reports } = execute({ run: hang });
  const draining = executor.drain(50);
  clock.advance(49);
  expect(await reports()).toEqual([]);
  clock.advance(1);
  await draining;
  expect(await reports()).toMatchObject([{ type: 'unknown' }]);
  expect(clock.armed).toBe(0);
});
