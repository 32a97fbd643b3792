import type { Client } from '../../api/types.js';
import type { Site, SiteCall } from '../../plan/site.js';
import { RetryLater } from '../../worker/endings.js';
import { pause } from '../abortable.js';
import { checkEngine, invalidOption } from '../options.js';
import type { Driver } from './driver.js';
import { Lender } from './lender.js';
import { compensate, read, resolve, run, type Handler } from './one-phase.js';
import { prune } from './prune.js';
import { Session, StartOver } from './session.js';
import { abort, commit, prepare, takeOver } from './two-phase.js';

/** A database on which each step takes effect exactly once. Its handlers get `tx`. */
export interface SqlSite<Tx> extends Required<Omit<Site<{ tx: Tx }>, 'idempotent'>> {
  /** Deletes the guard rows of the runs that this engine's retention has deleted, and resolves to how many. */
  prune(engine: Client): Promise<number>;
}

/** After so many in a row, a call gives its place among the handlers to others. */
const CONFLICTS_A_CALL = 8;
const MAX_PAUSE = 250;
/** Keys go into statements that take no parameters. 64 bytes is also all that XA allows. */
const KEY = /^[\w-]{1,64}$/;

export function sqlSite<Tx>(name: string, driver: Driver<Tx>): SqlSite<Tx> {
  const lender = new Lender(driver);

  function inSession<Result>(call: SiteCall, urgent: boolean, work: (session: Session<Tx>) => Promise<Result>) {
    const { key, signal } = call;
    if (!KEY.test(key)) throw invalidOption("A step's key", 'at most 64 letters, digits, "_" and "-"', key);
    return lender.lend(signal, urgent, (loan) => work(new Session(driver, loan, key, signal)));
  }

  /** Holds no connection while it waits to try again. */
  async function persist<Result>({ signal }: SiteCall, once: (round: number) => Promise<Result>): Promise<Result> {
    for (let round = 0, conflicts = 0; ; round++) {
      try {
        return await once(round);
      } catch (error) {
        const isConflict = driver.meaningOf(error) === 'conflict';
        if (!isConflict && !(error instanceof StartOver)) throw error;
        if (isConflict && ++conflicts === CONFLICTS_A_CALL) throw new RetryLater({ cause: error });
      }
      await pause(Math.random() * Math.min(4 * 2 ** round, MAX_PAUSE), signal);
    }
  }

  function carryOut<Result>(call: SiteCall, work: (session: Session<Tx>) => Promise<Result>): Promise<Result> {
    return persist(call, () => inSession(call, call.handler === 'commit' || call.handler === 'abort', work));
  }

  async function prepareOnce(call: SiteCall, handler: Handler<Tx>): Promise<string> {
    const progress = { prepared: false };
    try {
      return await persist(call, async (round) => {
        // It is urgent, because the pool may be waiting for the locks of what an earlier call has prepared.
        const earlier = call.attempt > 1 || round > 0 ? await inSession(call, true, takeOver) : undefined;
        return (
          earlier ?? inSession(call, false, (session) => prepare(session, handler, () => (progress.prepared = true)))
        );
      });
    } catch (error) {
      // RetryLater says that nothing has happened, and the engine would send no abort.
      if (!progress.prepared || !(error instanceof RetryLater)) throw error;
      throw new Error('The transaction was prepared, but that could not be recorded.', { cause: error });
    }
  }

  return {
    name,
    call(call, handler) {
      if (call.handler === 'prepare') return prepareOnce(call, handler);
      if (call.handler === 'compensate') return carryOut(call, (session) => compensate(session, call, handler));
      return carryOut(call, (session) => (call.kind === 'read' ? read : run)(session, handler));
    },
    resolve: (call) => carryOut(call, resolve),
    commit: (call) => carryOut(call, (session) => commit(session, call)),
    abort: (call) => carryOut(call, (session) => abort(session, call)),
    prune: async (engine) => prune(driver, checkEngine(engine)),
  };
}
