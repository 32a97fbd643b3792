import type { Lead, Log } from '../../storage/log.js';
import { PostgresLog } from '../../storage/postgres/postgres-log.js';
import { Outage } from '../../storage/postgres/session.js';
import type { Address } from '../../storage/postgres/tables.js';
import { pause, systemClock } from '../clock.js';
import { PostgresCaller } from '../rpc/postgres/carrier.js';
import { listenInPostgres } from '../rpc/postgres/listener.js';
import type { Service } from '../rpc/service.js';
import { withStartIds } from '../rpc/start-ids.js';
import { askSurvey, surveyThrough } from '../rpc/survey.js';
import { uniqueName } from '../unique.js';
import type { Listen, Term } from './term.js';

/** How long a database that has never answered is waited for. It may be starting, or the URL may be wrong. */
const FIRST_CONTACT = 10_000;
/** Before standing again, so that a leader which keeps failing leaves the others their chance. */
const REST = 500;

export interface StandbyOptions {
  openTerm: (log: Log, listen: Listen) => Promise<Term>;
  /** False to fail with `LogLockedError` instead of waiting for the first term. */
  waits: boolean;
  /** Gives up the wait for the first term. */
  signal: AbortSignal | undefined;
  tell: (message: string) => void;
  warn: (message: string) => void;
}

/**
 * One of the coordinators of a log in PostgreSQL. It leads for a term, steps down if it loses the log, and stands by
 * for the next. Its service outlives them all: between terms, requests go to whoever leads.
 */
export class Standby implements Term {
  readonly service: Service;
  readonly failed: Promise<Error>;
  readonly #caller: PostgresCaller;
  readonly #closed = new AbortController();
  #leading: { term: Term; lead: Lead } | undefined;
  #life: Promise<unknown> = Promise.resolve();
  #failure: Error | undefined;
  #onFailure!: (error: Error) => void;

  private constructor(
    private readonly address: Address,
    private readonly options: StandbyOptions,
  ) {
    this.#caller = new PostgresCaller(address);
    this.failed = new Promise((resolve) => (this.#onFailure = resolve));
    // A start and a result are facts of the log, whoever leads by the time they are told. Any other answer comes from
    // memory, which is out of date if a successor has been at work.
    const told = <Answer>(request: (service: Service) => Promise<Answer>) => this.#put(request, false);
    const asked = <Answer>(request: (service: Service) => Promise<Answer>) => this.#put(request, true);
    const service: Service = {
      start: (request) => told((service) => service.start(request)),
      result: (id, signal) => told((service) => service.result(id, signal)),
      status: (id) => asked((service) => service.status(id)),
      view: (id) => asked((service) => service.view(id)),
      cancel: (id) => asked((service) => service.cancel(id)),
      signal: (request) => asked((service) => service.signal(request)),
      retry: (request) => asked((service) => service.retry(request)),
      resolve: (request) => asked((service) => service.resolve(request)),
      undo: (id) => asked((service) => service.undo(id)),
      list: (options) => asked((service) => service.list(options)),
      expiredKeys: (keys) => asked((service) => service.expiredKeys(keys)),
      survey: surveyThrough((question, about) => asked((service) => askSurvey(service.survey, question, about))),
    };
    this.service = withStartIds(service, uniqueName());
  }

  /** Resolves on becoming the leader. */
  static async open(address: Address, options: StandbyOptions): Promise<Standby> {
    const standby = new Standby(address, options);
    await standby.#win(options.signal, FIRST_CONTACT, options.waits);
    standby.#life = standby.#live().catch((error: unknown) => standby.#fail(error as Error));
    return standby;
  }

  async close(grace: number): Promise<void> {
    // First, since only the first call's grace counts.
    const closing = this.#leading?.term.close(grace);
    this.#closed.abort();
    await Promise.all([closing, this.#caller.close(), this.#life]);
  }

  async #live(): Promise<void> {
    const { signal } = this.#closed;
    for (let leading; (leading = this.#leading);) {
      const error = await untilAborted(leading.term.failed, signal);
      if (!error) return leading.term.close(0);
      if (!(error instanceof Outage)) throw error;
      this.#leading = undefined;
      this.options.warn(`This coordinator has stepped down, and stands by. ${error.message}`);
      await leading.term.close(0);
      await this.#win(signal, Infinity, true);
    }
  }

  async #win(signal: AbortSignal | undefined, patience: number, waits: boolean): Promise<void> {
    const { openTerm, tell, warn } = this.options;
    const onWait = (why: string, isOutage: boolean) => (isOutage ? warn : tell)(`Standing by. ${why}`);
    for (;;) {
      const log = await PostgresLog.open(this.address, { onWait: waits ? onWait : undefined, patience, signal, warn });
      try {
        const term = await openTerm(log, (service) => listenInPostgres(service, log.lead));
        this.#leading = { term, lead: log.lead };
        tell(`Leading ${log.lead.tenure.description}.`);
        return;
      } catch (error) {
        if (!waits || !(error instanceof Outage)) throw error;
        onWait(error.message, true);
      }
      await pause(systemClock, REST);
    }
  }

  /** Every request is safe to repeat, so one that the end of a term cuts off is put to the next leader. */
  async #put<Answer>(request: (service: Service) => Promise<Answer>, confirmFirst: boolean): Promise<Answer> {
    const leading = this.#leading;
    if (leading) {
      try {
        if (confirmFirst && !this.#closed.signal.aborted && !this.#failure) await leading.lead.confirm();
        return await request(leading.term.service);
      } catch (error) {
        if (!(error instanceof Outage)) throw error;
      }
    }
    return request(this.#caller.service).catch((error: unknown) => Promise.reject(this.#failure ?? (error as Error)));
  }

  async #fail(error: Error): Promise<void> {
    if (this.#closed.signal.aborted) return;
    this.#onFailure((this.#failure = error));
    await this.#caller.close();
    await this.#leading?.term.close(0);
  }
}

function untilAborted<Value>(promise: Promise<Value>, signal: AbortSignal): Promise<Value | undefined> {
  return new Promise((resolve) => {
    const onAbort = () => resolve(undefined);
    if (signal.aborted) return onAbort();
    signal.addEventListener('abort', onAbort);
    void promise.then(resolve).finally(() => signal.removeEventListener('abort', onAbort));
  });
}
