import type { Client } from '../../api/types.js';
import type { Site, SiteCall } from '../../plan/site.js';
import { NeedsOperator, RetryLater } from '../../worker/endings.js';
import { pause } from '../abortable.js';
import { checkEngine, invalidOption } from '../options.js';
import type { Driver } from './driver.js';
import { Misconfigured, StartOver, Unavailable } from './failures.js';
import { GuardTableLocator } from './guard-table.js';
import { Checkouts } from './checkouts.js';
import { compensate, read, resolve, run, type Handler } from './one-phase.js';
import { prune } from './prune.js';
import { RowLookup } from './row-lookup.js';
import { Session } from './session.js';
import { abort, commit, prepare, takeOver, type OwnTransaction } from './two-phase.js';

/** A database on which each step takes effect exactly once. Its handlers get `tx`. */
export interface SqlSite<Tx> extends Required<Omit<Site<{ tx: Tx }>, 'idempotent'>> {
  readonly idempotent?: boolean;
  /** Deletes the guard rows of the runs that this engine's retention has deleted, and resolves to how many. */
  prune(engine: Client): Promise<number>;
}

/** After so many in a row, a call gives its worker's slot to others. */
const MAX_CONFLICTS_PER_CALL = 8;
const MAX_PAUSE_MS = 250;
/** Keys go into statements that take no parameters. 64 bytes is also all that XA allows. */
const KEY = /^[\w-]{1,64}$/;

export function sqlSite<Tx>(name: string, driver: Driver<Tx>): SqlSite<Tx> {
  const checkouts = new Checkouts(driver);
  const locator = new GuardTableLocator(driver);

  /** Gives one call its sessions, which share what they find out about its rows. */
  function sessionsFor(call: SiteCall) {
    const { key, signal } = call;
    if (!KEY.test(key)) throw invalidOption("A step's key", 'at most 64 letters, digits, "_" and "-"', key);
    const usesTables = call.kind !== 'read' || driver.settings.tickets;
    let lookup: RowLookup | undefined;
    const forget = () => {
      lookup = undefined;
      locator.forget();
    };
    return async <Result>(urgent: boolean, work: (session: Session<Tx>) => Promise<Result>) => {
      if (usesTables) lookup ??= new RowLookup(driver.settings, await locator.locate(signal), call, forget);
      return checkouts.use(signal, urgent, (checkout) => work(new Session(driver, checkout, lookup, key, signal)));
    };
  }

  /** Holds no connection while it waits to try again. */
  async function withRetries<Result>(call: SiteCall, once: (round: number) => Promise<Result>): Promise<Result> {
    for (let round = 0, conflicts = 0; ; round++) {
      try {
        return await once(round);
      } catch (error) {
        const isConflict = driver.errorKindOf(error) === 'conflict';
        if (!isConflict && !(error instanceof StartOver)) throw endingOf(error, call);
        if (isConflict && ++conflicts === MAX_CONFLICTS_PER_CALL) throw new RetryLater({ cause: error });
      }
      await pause(Math.random() * Math.min(4 * 2 ** round, MAX_PAUSE_MS), call.signal);
    }
  }

  /** What the engine is to make of a failure. */
  function endingOf(error: unknown, { backoff: after }: SiteCall): unknown {
    if (error instanceof Misconfigured) {
      return new NeedsOperator(`Site "${name}": ${error.message}`, { retrying: true, after, cause: error.cause });
    }
    if (error instanceof Unavailable) return new RetryLater({ after, cause: error.cause });
    return driver.errorKindOf(error) === 'readOnly' ? new RetryLater({ after, cause: error }) : error;
  }

  async function carryOut<Result>(call: SiteCall, work: (session: Session<Tx>) => Promise<Result>): Promise<Result> {
    const inSession = sessionsFor(call);
    return withRetries(call, () => inSession(call.handler === 'commit' || call.handler === 'abort', work));
  }

  async function prepareOnce(call: SiteCall, handler: Handler<Tx>): Promise<string> {
    const inSession = sessionsFor(call);
    const own: OwnTransaction = {};
    try {
      return await withRetries(call, async (round) => {
        // It is urgent, because the pool may be waiting for the locks of what an earlier call has prepared.
        const earlier =
          call.attempt > 1 || round > 0 ? await inSession(true, (session) => takeOver(session, own)) : undefined;
        return earlier ?? inSession(false, (session) => prepare(session, handler, own));
      });
    } catch (error) {
      // RetryLater says that nothing has happened, and the engine would send no abort.
      if (own.token === undefined || !(error instanceof RetryLater)) throw error;
      throw new Error('The transaction was prepared, but that could not be recorded.', { cause: error });
    }
  }

  return {
    name,
    idempotent: true,
    call(call, handler) {
      if (call.handler === 'prepare') return prepareOnce(call, handler);
      if (call.handler === 'compensate') return carryOut(call, (session) => compensate(session, call, handler));
      return carryOut(call, (session) => (call.kind === 'read' ? read(session, handler) : run(session, call, handler)));
    },
    resolve: (call) => carryOut(call, resolve),
    commit: (call) => carryOut(call, (session) => commit(session, call)),
    abort: (call) => carryOut(call, (session) => abort(session, call)),
    prune: async (engine) => prune(driver, locator, checkEngine(engine)),
  };
}
