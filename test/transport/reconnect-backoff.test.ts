import { expect, onTestFinished, test, vi } from 'vitest';
import { ReconnectBackoff } from '../../src/transport/bullmq/reconnect-backoff.js';
import { ROLL_CALL_READINGS, TICK_MS } from '../../src/transport/remote/broker.js';

test('however long Redis was away, a worker has half of a roll call left in which to connect', () => {
  vi.useFakeTimers({ toFake: ['performance'] });
  onTestFinished(() => void vi.useRealTimers());
  const backoff = new ReconnectBackoff();
  const delays = Array.from({ length: 200 }, () => {
    const delay = backoff.nextDelayMs();
    vi.advanceTimersByTime(delay);
    return delay;
  });
  expect(delays.at(-1)).toBeGreaterThanOrEqual(500);
  expect(Math.max(...delays)).toBeLessThanOrEqual((ROLL_CALL_READINGS * TICK_MS) / 2);
});
