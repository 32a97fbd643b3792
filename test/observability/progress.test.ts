import { describe, expect, test } from 'vitest';
import { renderRun } from '../../src/cli/render/run.js';
import { unpainted } from '../../src/cli/render/paint.js';
import { serviceOf } from '../../src/rpc/facade.js';
import { decodeView } from '../../src/rpc/answers.js';
import { decode } from '../../src/values/encoding.js';
import { ProgressThrottle } from '../../src/worker/progress.js';
import { onBothTransports } from '../support/engines.js';
import { ManualClock } from '../support/manual-clock.js';
import { flow, gate, quickly } from './watching.js';

describe('the throttle', () => {
  function rig() {
    const [clock, sent, warnings] = [new ManualClock(), [], []];
    const throttle = new ProgressThrottle(
      clock,
      (value) => sent.push(decode(value)),
      (message) => warnings.push(message),
    );
    return { clock, sent, warnings, throttle };
  }

  test('lets the first value through at once, and then the latest, four times a second', () => {
    const { clock, sent, throttle } = rig();
    for (let time = 0; time < 600; time++) {
      throttle.push(time);
      clock.advance(1);
    }
    clock.advance(1000);
    expect(sent).toEqual([0, 249, 499, 599]);
    expect(clock.armed).toBe(0);
  });

  test('sends nothing once it is closed, and leaves no timer', () => {
    const { clock, sent, throttle } = rig();
    for (const value of [1, 2]) throttle.push(value);
    throttle.close();
    throttle.push(3);
    expect([sent, clock.armed]).toEqual([[1], 0]);
  });

  test('says what is wrong with a value in its place, and warns once', () => {
    const { clock, sent, warnings, throttle } = rig();
    for (const value of ['é'.repeat(2100), 'x'.repeat(3e6), { done: () => 1 }]) {
      throttle.push(value);
      clock.advance(500);
    }
    const tooLarge = 'The value given to progress() is larger than the limit of 4 KiB.';
    expect(sent).toEqual([tooLarge, tooLarge, expect.stringContaining('done is a function')]);
    expect(warnings).toEqual([tooLarge]);
  });
});

onBothTransports(({ open }) => {
  test('progress is in the view, hidden where marked, while its attempt lasts, and never in the history', async () => {
    const [first, again, second] = [gate(), gate(), gate()];
    let stale;
    const run = async ({ input, attempt, progress }) => {
      if (attempt > 1) {
        stale('from an attempt that is over');
        again.open();
        return second.opened;
      }
      stale = progress;
      progress({ done: 1n });
      progress({ done: 2n, note: `using ${input.card}` });
      await first.opened;
      throw new Error('again');
    };
    const workflow = flow((step) => step.read('copy', { retry: quickly, run }), { hide: ['card'] });
    const client = await (await open([workflow])).client();
    const service = serviceOf(client);
    const handle = await client.start(workflow, { card: '4242' }, { id: 'r' });
    const view = () => service.view('r').then(decodeView);

    await expect.poll(async () => (await view()).plan.progress).toEqual({ done: 2n, note: 'using 4242' });
    expect(renderRun(await view(), new Date(), unpainted).join('\n')).toContain('progress {"done":"2"');
    expect((await service.queries.outline({ id: 'r' })).plan.progress).toContain('using [hidden]');
    first.open();
    await again.opened;
    expect((await view()).plan).not.toHaveProperty('progress');
    second.open();
    await handle.result();
    expect(JSON.stringify(await handle.history())).not.toContain('using');
  });
});
