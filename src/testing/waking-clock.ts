import type { Patience } from './patience.js';
import type { RealTime } from './real-time.js';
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
 * Goes on until nothing is left that could happen. `check` ends it by throwing. `takeTurn` is called whenever all is at
 * rest, and time moves on only if it has nothing to do.
 */
export async function runOut(
  clock: VirtualClock,
  patience: Patience,
  check: () => void,
  takeTurn?: () => boolean,
): Promise<void> {
  for (;;) {
    await patience.realTime.turn();
    check();
    if (clock.next === clock.now()) clock.fire();
    else if (patience.isHolding) await patience.wait();
    else if (takeTurn?.()) continue;
    else if (clock.next === undefined) return;
    else clock.fire();
  }
}

/** Resolves as `work` does. Meanwhile it runs what is due now, and lets no time pass. */
export async function settle<Answer>(clock: VirtualClock, patience: Patience, work: Promise<Answer>): Promise<Answer> {
  const progress = { settled: false };
  const watched = work.finally(() => (progress.settled = true));
  watched.catch(() => undefined);
  while (!progress.settled) {
    await patience.realTime.turn();
    if (clock.next === clock.now()) clock.fire();
  }
  return watched;
}
