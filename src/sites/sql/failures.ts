import { messageOf } from '../../errors.js';
import type { Driver } from './driver.js';

// The ways in which a call can fail with nothing done. They are apart from what the engine understands, so that the
// site never takes a handler's error for one of its own.

/** The call starts over: another transaction holds the row, or the table is not where it was. */
export class StartOver extends Error {}

/** The database cannot take the call now, and that should pass. */
export class Unavailable extends Error {
  constructor(cause: unknown) {
    super(messageOf(cause), { cause });
  }
}

/** The database cannot take the call until somebody changes a setting. The message says which. */
export class Misconfigured extends Error {}

export function cannotConnect(driver: Driver<unknown>, cause: unknown): Error {
  if (driver.whyNotConnected(cause) !== 'misconfigured') return new Unavailable(cause);
  const advice = "Check the pool's user, password, database and TLS settings.";
  return new Misconfigured(
    `No connection to the database can be had: ${messageOf(cause).replace(/\.$/, '')}. ${advice}`,
    { cause },
  );
}
