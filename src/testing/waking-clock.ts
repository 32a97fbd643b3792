import type { RealTime } from './real-time.js';
import type { TimeSkipping } from './time-skipping.js';
import { VirtualClock } from './virtual-clock.js';

/** Real I/O can give the coordinator work while the simulation sleeps, waiting for some other handler. */
export class WakingClock extends VirtualClock {
  constructor(
    start: number,
    private readonly realTime: RealTime,
  ) {
    super(start);
  }

  override defer(callback: () => void): void {
    super.defer(callback);
    this.realTime.wake();
  }
}

/**
 * Goes on until nothing is left that could happen. `check` ends it by throwing. `choose` is called whenever all is at
 * rest, and time moves on only if it has nothing to do.
 */
export async function runUntilIdle(
  clock: VirtualClock,
  timeSkipping: TimeSkipping,
  check: () => void,
  choose?: () => boolean,
): Promise<void> {
  for (;;) {
    await timeSkipping.realTime.turn();
    check();
    if (clock.next === clock.now()) clock.fire();
    else if (timeSkipping.isLocked) await timeSkipping.wait();
    else if (choose?.()) continue;
    else if (clock.next === undefined) return;
    else clock.fire();
  }
}

/** Resolves as `work` does. Meanwhile it runs what is due now, and lets no time pass. */
export async function settle<Answer>(
  clock: VirtualClock,
  timeSkipping: TimeSkipping,
  work: Promise<Answer>,
): Promise<Answer> {
  const progress = { settled: false };
  const watched = work.finally(() => (progress.settled = true));
  watched.catch(() => undefined);
  while (!progress.settled) {
    await timeSkipping.realTime.turn();
    if (clock.next === clock.now()) clock.fire();
  }
  return watched;
}
