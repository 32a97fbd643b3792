import type { Lead, Log } from '../../storage/log.js';
import { PostgresLog } from '../../storage/postgres/postgres-log.js';
import { Outage } from '../../storage/postgres/session.js';
import type { Address } from '../../storage/postgres/tables.js';
import { pause, systemClock } from '../clock.js';
import { RpcClient, withStartIds } from '../rpc/client.js';
import { invoke, METHODS, serviceThrough, type Invocation } from '../rpc/methods.js';
import { PostgresCarrier } from '../rpc/postgres/carrier.js';
import { listenInPostgres } from '../rpc/postgres/listener.js';
import type { Service } from '../rpc/service.js';
import { uniqueName } from '../unique.js';
import type { Listen, Term } from './term.js';

/** How long a database that has never answered is waited for. It may be starting, or the URL may be wrong. */
const FIRST_CONTACT_MS = 10_000;
/** Before standing again, so that a leader which keeps failing leaves the others their chance. */
const RETRY_DELAY_MS = 500;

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
  /** Reaches whoever leads while this one does not. */
  readonly #client: RpcClient;
  readonly #closed = new AbortController();
  #leading: { term: Term; lead: Lead } | undefined;
  #life: Promise<unknown> = Promise.resolve();
  #failure: Error | undefined;
  #onFailure!: (error: Error) => void;

  private constructor(
    private readonly address: Address,
    private readonly options: StandbyOptions,
  ) {
    this.#client = new RpcClient(new PostgresCarrier(address), { id: uniqueName(), clock: systemClock });
    this.failed = new Promise((resolve) => (this.#onFailure = resolve));
    this.service = withStartIds(
      serviceThrough((invocation) => this.#route(invocation)),
      uniqueName(),
    );
  }

  /** Resolves on becoming the leader. */
  static async open(address: Address, options: StandbyOptions): Promise<Standby> {
    const standby = new Standby(address, options);
    await standby.#win(options.signal, FIRST_CONTACT_MS, options.waits);
    await standby.#client.open();
    standby.#life = standby.#live().catch((error: unknown) => standby.#fail(error as Error));
    return standby;
  }

  async close(graceMs: number): Promise<void> {
    // First, since only the first call's grace counts.
    const closing = this.#leading?.term.close(graceMs);
    this.#closed.abort();
    await Promise.all([closing, this.#client.close(), this.#life]);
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

  async #win(signal: AbortSignal | undefined, timeoutMs: number, waits: boolean): Promise<void> {
    const { openTerm, tell, warn } = this.options;
    const onWait = (why: string, isOutage: boolean) => (isOutage ? warn : tell)(`Standing by. ${why}`);
    for (;;) {
      const log = await PostgresLog.open(this.address, {
        onWait: waits ? onWait : undefined,
        firstContactMs: timeoutMs,
        signal,
        warn,
      });
      try {
        const term = await openTerm(log, (service) => listenInPostgres(service, log.lead));
        this.#leading = { term, lead: log.lead };
        tell(`Leading ${log.lead.leadership.description}.`);
        return;
      } catch (error) {
        if (!waits || !(error instanceof Outage)) throw error;
        onWait(error.message, true);
      }
      await pause(systemClock, RETRY_DELAY_MS);
    }
  }

  /** Every request is safe to repeat, so one that the end of a term cuts off is put to the next leader. */
  async #route(invocation: Invocation): Promise<unknown> {
    const leading = this.#leading;
    if (leading) {
      try {
        const { confirmLead } = METHODS[invocation.method];
        if (confirmLead && !this.#closed.signal.aborted && !this.#failure) await leading.lead.confirm();
        return await invoke(leading.term.service, invocation);
      } catch (error) {
        if (!(error instanceof Outage)) throw error;
      }
    }
    return invoke(this.#client.service, invocation).catch((error: unknown) =>
      Promise.reject(this.#failure ?? (error as Error)),
    );
  }

  async #fail(error: Error): Promise<void> {
    if (this.#closed.signal.aborted) return;
    this.#onFailure((this.#failure = error));
    await this.#client.close();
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
