export type Cancel = () => void;

/** The port through which all impure code meets time, so that a simulation can supply its own. */
export interface Clock {
  /** The wall clock, in milliseconds since 1970. It may jump either way. */
  now(): number;
  /** Calls back once the wall clock has reached `time`. */
  at(time: number, callback: () => void): Cancel;
  /** Calls back after a span of real time, whatever the wall clock does. The process may exit under a `background` wait. */
  after(duration: number, callback: () => void, options?: { background: boolean }): Cancel;
  /** Calls back as soon as the work at hand, promises included, is done. */
  defer(callback: () => void): void;
}

const MAX_TIMEOUT_MS = 2 ** 31 - 1;
/** How soon a wall clock that was set forward, or a machine that was suspended, is noticed. */
const RECHECK_MS = 1000;

export const systemClock: Clock = {
  now: () => Date.now(),

  at(time, callback) {
    const arm = () => setTimeout(check, Math.max(0, Math.min(time - Date.now(), RECHECK_MS)));
    const check = () => (Date.now() >= time ? callback() : void (timer = arm()));
    let timer = arm();
    return () => clearTimeout(timer);
  },

  after(duration, callback, options) {
    const arm = (left: number): NodeJS.Timeout => {
      const timeout =
        left > MAX_TIMEOUT_MS
          ? setTimeout(() => (timer = arm(left - MAX_TIMEOUT_MS)), MAX_TIMEOUT_MS)
          : setTimeout(callback, left);
      return options?.background ? timeout.unref() : timeout;
    };
    let timer = arm(duration);
    return () => clearTimeout(timer);
  },

  defer: (callback) => void setImmediate(callback),
};

/** Calls back every `period` until cancelled. */
export function every(clock: Clock, period: number, callback: () => void): Cancel {
  const tick = () => {
    cancel = clock.after(period, tick);
    callback();
  };
  let cancel = clock.after(period, tick);
  return () => cancel();
}

/** Lets other work have its turn. */
export function nextTurn(clock: Clock): Promise<void> {
  return new Promise((resolve) => clock.defer(resolve));
}

const ITEMS_PER_TURN = 1000;

/** Goes through a collection, which may change meanwhile, and lets other work have its turns. It begins at once. */
export async function forEachInTurns<Item>(
  clock: Clock,
  items: Iterable<Item>,
  use: (item: Item) => void,
): Promise<void> {
  let count = 0;
  for (const item of items) {
    use(item);
    if (++count % ITEMS_PER_TURN === 0) await nextTurn(clock);
  }
}

export function pause(clock: Clock, duration: number): Promise<void> {
  return new Promise((resolve) => clock.after(duration, resolve));
}

/** Waits for some work, but for no longer than `duration`, and whether it succeeds or not. */
export function atMost(clock: Clock, duration: number, work: Promise<unknown>): Promise<void> {
  return new Promise((resolve) => {
    const cancel = clock.after(duration, resolve);
    const done = () => {
      cancel();
      resolve();
    };
    work.then(done, done);
  });
}
