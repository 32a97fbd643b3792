import type { Obstacle, Outcome } from '../core/facts.js';
import { fieldOf } from '../errors.js';
import { parseDuration, type Duration } from '../time/duration.js';
import { clip, errorInfo } from '../values/error-info.js';
import { ignoredOptions, strayOptions } from '../values/ignored-options.js';

// Brands rather than `instanceof`, because a module can load a second copy of the package.
const REFUSAL = Symbol.for('amends.refusal');
const RETRY_LATER = Symbol.for('amends.retryLater');
const OBSTACLE = Symbol.for('amends.obstacle');
const MINIMUM_WAIT = Symbol.for('amends.minimumWait');
const WARNINGS = Symbol.for('amends.warnings');

const USE_AFTER = 'To say how long to wait, give "after".';
const RETRY_LATER_HINTS = { delay: USE_AFTER, retryAfter: USE_AFTER, in: USE_AFTER, wait: USE_AFTER };

/** Throw it when nothing happened and asking again is pointless. The step fails at once, with no retry and no undo. */
export class Refusal extends Error {
  override name = 'Refusal';

  constructor(message = 'The step was refused.', options?: ErrorOptions) {
    super(message, options);
    const misplaced = strayOptions(message, []).map(
      (name) => `"${name}" is ignored by Refusal, which takes its message first, as text.`,
    );
    noteWarnings(this, [...misplaced, ...ignoredOptions(options, ['cause'], 'Refusal')]);
  }
}

/** Throw it when nothing has happened yet, as with a rate limit. The handler is asked again, at no cost in attempts. */
export class RetryLater extends Error {
  override name = 'RetryLater';
  /** In milliseconds. If absent, the step's retry delay is used. */
  readonly after: number | undefined;

  constructor(options: { after?: Duration; cause?: unknown } = {}) {
    // JavaScript may give a bare duration. To throw at that would turn "nothing happened" into "unknown".
    super(
      'The handler asked to be tried again later.',
      'cause' in Object(options) ? { cause: options.cause } : undefined,
    );
    noteWarnings(this, ignoredOptions(options, ['after', 'cause'], 'RetryLater', RETRY_LATER_HINTS));
    this.after = options.after === undefined ? undefined : parseDuration(options.after, 'the "after" of RetryLater');
  }
}

/**
 * For the sites of this package: nothing happened, and only an operator can help. The step is stuck at once. It is
 * tried again meanwhile only if `retrying`.
 */
export class NeedsOperator extends RetryLater {
  override name = 'NeedsOperator';
  readonly [OBSTACLE]: Obstacle;

  constructor(message: string, { retrying, ...options }: { retrying: boolean; after?: Duration; cause?: unknown }) {
    super(options);
    this.message = message;
    this[OBSTACLE] = retrying ? 'retrying' : 'held';
  }
}

/** For the sites of this package: an effect is possible, and the next call must wait at least `afterMs`. */
export function withMinimumWait(error: Error, afterMs: number | undefined): Error {
  return afterMs === undefined ? error : Object.defineProperty(error, MINIMUM_WAIT, { value: afterMs });
}

Object.defineProperty(Refusal.prototype, REFUSAL, { value: true });
Object.defineProperty(RetryLater.prototype, RETRY_LATER, { value: true });

/** A constructor has no logger, so its warnings travel with the error to the process that catches it. */
function noteWarnings(error: Error, warnings: string[]): void {
  if (warnings.length > 0) Object.defineProperty(error, WARNINGS, { value: warnings.join('\n') });
}

/** What it means that a handler threw this. `warn` hears of the options that its constructor ignored. */
export function outcomeOfThrow(thrown: unknown, warn?: (message: string) => void): Outcome {
  const error = errorInfo(thrown);
  const warnings = fieldOf(thrown, WARNINGS);
  if (typeof warnings === 'string') for (const warning of warnings.split('\n')) warn?.(warning);
  // By the brand's value: a proxy that claims to have every property must not pass for "nothing happened".
  if (fieldOf(thrown, REFUSAL) === true) return { type: 'refused', error };
  const minimumWait = fieldOf(thrown, MINIMUM_WAIT);
  if (typeof minimumWait === 'number') return { type: 'unknown', error, after: minimumWait };
  if (fieldOf(thrown, RETRY_LATER) !== true) return { type: 'unknown', error };
  const after = typeof error.after === 'number' && error.after >= 0 ? error.after : undefined;
  const obstacle = fieldOf(thrown, OBSTACLE) as Obstacle | undefined;
  return obstacle ? { type: 'deferred', after, error, obstacle } : { type: 'deferred', after, error: error.cause };
}

/** The effect happened, but what the handler returned cannot be kept. */
export function invalidOutput(message: string): Extract<Outcome, { type: 'invalid' }> {
  return { type: 'invalid', error: { name: 'InvalidOutputError', message: clip(message) } };
}
