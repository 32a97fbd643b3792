import { atMost, every, type Cancel, type Clock } from '../../clock.js';
import type { Outcome } from '../../core/facts.js';
import type { Task } from '../../core/task.js';
import type { SafeLogger } from '../../observability/logger.js';
import type { Catalog } from '../../plan/catalog.js';
import { Executor } from '../../worker/executor.js';
import { FROM_WORKERS, TICK_MS, workerMailbox, type Broker } from './broker.js';
import { queueOf, type Capabilities } from './capabilities.js';
import { jobBody, read, toWorker, type FromWorker, type ToWorker, type Warn } from './messages.js';
import { Outbox } from './outbox.js';
import { Prefetch } from './prefetch.js';

/** An older grant is not acted on: the coordinator may have given this worker up since. The next claim renews it. */
const GRANT_LIFE_MS = 3500;
/** How long a closing worker waits to hear that its last reports are stored. */
const LAST_REPORTS_MS = 1000;

type Draft = Omit<FromWorker, 'worker' | 'at'>;

interface Unanswered<Item> {
  readonly item: Item;
  /** Ticks since it was first sent. */
  ageTicks: number;
}

export interface RemoteWorkerOptions {
  id: string;
  catalog: Catalog;
  sites?: string[];
  broker: Broker;
  clock: Clock;
  concurrency: number;
  logger?: SafeLogger;
  warn: Warn;
}

/** The worker's end: it claims the tasks that jobs offer, runs those it is granted, and reports until it is heard. */
export class RemoteWorker {
  readonly #executor: Executor;
  readonly #prefetch: Prefetch;
  readonly #outbox: Outbox<Draft>;
  // By ticket, by ticket, and by the report's number.
  readonly #claiming = new Map<number, Unanswered<Task>>();
  readonly #running = new Map<number, string>();
  readonly #unstored = new Map<number, Unanswered<FromWorker['reports'][number]>>();
  #capabilities: Capabilities;
  #counter = 0;
  #stopTicking: Cancel | undefined;
  #onAllStored: (() => void) | undefined;
  #checking = false;

  constructor(private readonly options: RemoteWorkerOptions) {
    const { id, catalog, sites, broker, clock, concurrency } = options;
    this.#capabilities = { plans: catalog.all().map(({ fingerprint }) => fingerprint), sites };
    this.#executor = new Executor(catalog, clock, options.logger);
    this.#executor.onProgress = (task, value) => void (this.#draft.progress ??= []).push([task, value]);
    this.#outbox = new Outbox<Draft>(
      clock,
      () => ({ claims: [], spare: [], reports: [] }),
      (mailbox, message) => broker.post(mailbox, JSON.stringify({ worker: id, at: clock.now(), ...message })),
    );
    this.#prefetch = new Prefetch(clock, concurrency, {
      take: (task) => this.#claim(task),
      handBack: (task) => this.#draft.spare.push(task.id),
    });
    this.#executor.lendFrom(this.#prefetch);
  }

  get #draft(): Draft {
    return this.#outbox.to(FROM_WORKERS);
  }

  async open(): Promise<void> {
    const { id, broker, clock, warn } = this.options;
    await broker.connect();
    broker.startHeartbeat(id);
    broker.listen(workerMailbox(id), (text) => this.#receive(read(toWorker, text, warn)));
    broker.consume(queueOf(this.#capabilities), (body) => {
      const tasks = read(jobBody, body, warn) ?? [];
      const taken = this.#prefetch.add(tasks.filter((task) => this.#executor.canRun(task)));
      // At once, so that the claims are not held up by the broker's own work on the job.
      this.#outbox.flush();
      return taken;
    });
    this.#draft.repertoire = this.#capabilities;
    this.#stopTicking = every(clock, TICK_MS, () => void this.#repeat());
  }

  async close(graceMs: number): Promise<void> {
    const { id, broker, clock } = this.options;
    broker.stopConsuming();
    this.#draft.repertoire = this.#capabilities = { plans: [] };
    this.#prefetch.close();
    for (const [ticket, { item }] of this.#claiming) this.#report(item.id, ticket, { type: 'skipped' });
    this.#claiming.clear();
    await this.#executor.drain(graceMs);
    if (this.#unstored.size > 0) {
      await atMost(clock, LAST_REPORTS_MS, new Promise<void>((resolve) => (this.#onAllStored = resolve)));
    }
    this.#stopTicking?.();
    // Left in the mailbox for a coordinator that is not up yet.
    for (const { item } of this.#unstored.values()) this.#draft.reports.push(item);
    this.#outbox.flush();
    broker.forget(id);
    await broker.close();
  }

  #claim(task: Task): void {
    const ticket = ++this.#counter;
    this.#claiming.set(ticket, { item: task, ageTicks: 0 });
    this.#draft.claims.push([task.id, ticket]);
  }

  #receive(message: ToWorker | undefined): void {
    if (!message) return;
    for (const number of message.stored) this.#unstored.delete(number);
    if (this.#unstored.size === 0) this.#onAllStored?.();
    for (const ticket of message.denied) if (this.#claiming.delete(ticket)) this.#prefetch.release();
    const rated = message.rated && new Set(message.rated);
    for (const [ticket, at] of message.granted) {
      // Read afresh for each, since the handler before it may have blocked the event loop.
      if (this.options.clock.now() - at < GRANT_LIFE_MS) this.#start(ticket, rated?.has(ticket) ?? false);
    }
    for (const id of message.abort) this.#executor.abort(id);
    if (message.roll === undefined) return;
    // In the same message, so that they are heard before the roll call ends.
    for (const [ticket, { item }] of this.#claiming) this.#draft.claims.push([item.id, ticket]);
    for (const { item } of this.#unstored.values()) this.#draft.reports.push(item);
    this.#draft.repertoire = this.#capabilities;
    this.#draft.roll = { epoch: message.roll, held: [...this.#running].map(([ticket, id]) => [id, ticket]) };
  }

  #start(ticket: number, isRated: boolean): void {
    const task = this.#claiming.get(ticket)?.item;
    if (!task) return;
    this.#claiming.delete(ticket);
    this.#running.set(ticket, task.id);
    this.#executor.start(task, (outcome, late) => {
      this.#report(task.id, ticket, outcome);
      if (late) return;
      this.#running.delete(ticket);
      this.#prefetch.release();
    });
    if (isRated) (this.#draft.started ??= []).push(task.id);
  }

  #report(id: string, ticket: number, outcome: Outcome): void {
    const report: FromWorker['reports'][number] = [++this.#counter, id, ticket, outcome];
    this.#unstored.set(this.#counter, { item: report, ageTicks: 0 });
    this.#draft.reports.push(report);
  }

  /** Says again what has gone unanswered for a second, if there is a coordinator to hear it. */
  async #repeat(): Promise<void> {
    if (this.#checking || this.#claiming.size + this.#unstored.size === 0) return;
    this.#checking = true;
    const coordinator = await this.options.broker.coordinator().catch(() => undefined);
    this.#checking = false;
    if (coordinator === undefined) return;
    for (const [ticket, claim] of this.#claiming)
      if (++claim.ageTicks % 2 === 0) this.#draft.claims.push([claim.item.id, ticket]);
    for (const report of this.#unstored.values())
      if (++report.ageTicks % 2 === 0) this.#draft.reports.push(report.item);
  }
}
