import { atMost, every, type Cancel, type Clock } from '../../clock.js';
import type { Outcome } from '../../core/facts.js';
import { parseTaskId } from '../../core/ids.js';
import type { Task } from '../../core/task.js';
import type { SafeLogger } from '../../observability/logger.js';
import type { Catalog } from '../../plan/catalog.js';
import { PROTOCOL } from '../../rpc/frame.js';
import { Executor } from '../../worker/executor.js';
import { FROM_WORKERS, TICK_MS, workerMailbox, type Broker } from './broker.js';
import { queueOf, type Capabilities } from './capabilities.js';
import { readJob, type Offer } from './job-body.js';
import { readToWorker, writeFromWorker, type FromWorker, type Piece, type ToWorker, type Warn } from './messages.js';
import { Outbox } from './outbox.js';
import { Prefetch } from './prefetch.js';
import { UnstoredReports } from './unstored-reports.js';
import { ValueCache } from './value-cache.js';
import { ValueFetcher } from './value-fetcher.js';

/** An older grant is not acted on: the coordinator may have given this worker up since. The next claim renews it. */
const GRANT_LIFE_MS = 3500;
/** How long a closing worker waits to hear that its last reports are stored. */
const LAST_REPORTS_MS = 1000;
/** Ticks after which a task whose values have not come is given back, so that it does not keep a slot for ever. */
const FETCH_TICKS = 120;
/** Of inputs that are kept for the later steps of their runs. */
const MAX_KEPT_INPUT_CHARS = 4 * 1024 * 1024;

type Draft = Omit<FromWorker, 'worker' | 'at'>;

interface Claim {
  readonly task: Task;
  lacksInput: boolean;
  /** Ticks since it was first sent. */
  ageTicks: number;
  /** The time in a grant that came while the task's values were being fetched. */
  grant?: { at: number; isRated: boolean };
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
  readonly #fetcher: ValueFetcher;
  /** By the nonce of their run, which no other run has, and whose input never changes. */
  readonly #inputs = new ValueCache(MAX_KEPT_INPUT_CHARS);
  // By ticket.
  readonly #claiming = new Map<number, Claim>();
  readonly #running = new Map<number, string>();
  readonly #unstored = new UnstoredReports((report) => this.#draft.reports.push(report));
  #capabilities: Capabilities;
  /** As the coordinator's latest message had it. An outcome always follows one, its grant. */
  #coordinatorTakesFrames = false;
  #counter = 0;
  #stopTicking: Cancel | undefined;
  #onAllStored: (() => void) | undefined;
  #checking = false;

  constructor(private readonly options: RemoteWorkerOptions) {
    const { id, catalog, sites, broker, clock, concurrency, warn } = options;
    this.#capabilities = { plans: catalog.all().map(({ fingerprint }) => fingerprint), sites, protocol: PROTOCOL };
    this.#executor = new Executor(catalog, clock, options.logger);
    this.#executor.onProgress = (task, value) => void (this.#draft.progress ??= []).push([task, value]);
    this.#outbox = new Outbox<Draft>(
      clock,
      () => ({ claims: [], spare: [], reports: [] }),
      (mailbox, draft) => {
        const message = { worker: id, at: clock.now(), ...draft };
        for (const text of writeFromWorker(message, { asFrames: this.#coordinatorTakesFrames }))
          broker.post(mailbox, text);
      },
    );
    this.#fetcher = new ValueFetcher({
      ask: (want) => void (this.#draft.wants ??= []).push(want),
      complete: (ticket) => this.#onFetched(ticket),
      warn,
    });
    this.#prefetch = new Prefetch(clock, concurrency, {
      take: (offer) => this.#claim(offer),
      handBack: ({ task }) => this.#draft.spare.push(task.id),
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
    broker.listen(workerMailbox(id), (text) => this.#receive(readToWorker(text, warn)));
    broker.consume(queueOf(this.#capabilities), (body) => {
      const taken = this.#prefetch.add(readJob(body, warn).filter(({ task }) => this.#executor.canRun(task)));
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
    for (const ticket of this.#claiming.keys()) this.#giveBack(ticket);
    await this.#executor.drain(graceMs);
    if (this.#unstored.size > 0) {
      await atMost(clock, LAST_REPORTS_MS, new Promise<void>((resolve) => (this.#onAllStored = resolve)));
    }
    this.#stopTicking?.();
    // Left in the mailbox for a coordinator that is not up yet.
    this.#draft.reports = this.#unstored.all();
    this.#outbox.flush();
    broker.forget(id);
    await broker.close();
  }

  #claim({ task, apart, lacksInput }: Offer): void {
    const ticket = ++this.#counter;
    if (lacksInput) task.input = this.#inputs.get(parseTaskId(task.id).nonce) ?? '';
    const claim = { task, lacksInput: lacksInput === true && task.input === '', ageTicks: 0 };
    this.#claiming.set(ticket, claim);
    this.#sendClaim(ticket, claim);
    if (apart) this.#fetcher.fill(ticket, task, apart);
  }

  #sendClaim(ticket: number, { task, lacksInput }: Claim): void {
    const draft = this.#draft;
    draft.claims.push([task.id, ticket]);
    if (lacksInput) (draft.lacking ??= []).push(ticket);
  }

  #onInput(ticket: number, input: string): void {
    const claim = this.#claiming.get(ticket);
    if (!claim?.lacksInput) return;
    claim.lacksInput = false;
    claim.task.input = input;
    this.#inputs.set(parseTaskId(claim.task.id).nonce, input);
  }

  #receive(message: ToWorker | Piece | undefined): void {
    if (!message) return;
    if ('text' in message) return this.#fetcher.receive(message);
    this.#coordinatorTakesFrames = (message.protocol ?? 1) >= PROTOCOL;
    this.#unstored.stored(message.stored);
    if (this.#unstored.size === 0) this.#onAllStored?.();
    for (const ticket of message.denied) this.#dropClaim(ticket);
    for (const [ticket, input] of message.inputs ?? []) this.#onInput(ticket, input);
    const rated = message.rated && new Set(message.rated);
    for (const [ticket, at] of message.granted) this.#onGrant(ticket, { at, isRated: rated?.has(ticket) ?? false });
    for (const id of message.abort) this.#abort(id);
    if (message.roll !== undefined) this.#answerRoll(message.roll);
  }

  #answerRoll(epoch: string): void {
    // In the same message, so that they are heard before the roll call ends.
    for (const [ticket, claim] of this.#claiming) this.#sendClaim(ticket, claim);
    this.#unstored.repeat({ all: true });
    // A report may not fit in that message. Only `skipped` does not prove that its task was granted to this worker.
    const ended = this.#unstored.all().filter(([, , , { type }]) => type !== 'skipped');
    const held = [...this.#running, ...ended.map(([, id, ticket]) => [ticket, id] as const)];
    this.#draft.repertoire = this.#capabilities;
    this.#draft.roll = { epoch, held: held.map(([ticket, id]) => [id, ticket]) };
  }

  #onGrant(ticket: number, grant: NonNullable<Claim['grant']>): void {
    const claim = this.#claiming.get(ticket);
    if (!claim || claim.lacksInput) return;
    if (this.#fetcher.isFetchingFor(ticket)) claim.grant = grant;
    // Read afresh for each, since the handler before it may have blocked the event loop.
    else if (this.options.clock.now() - grant.at < GRANT_LIFE_MS) this.#start(ticket, claim.task, grant.isRated);
  }

  #onFetched(ticket: number): void {
    const grant = this.#claiming.get(ticket)?.grant;
    if (grant) this.#onGrant(ticket, grant);
  }

  #start(ticket: number, task: Task, isRated: boolean): void {
    this.#claiming.delete(ticket);
    this.#running.set(ticket, task.id);
    this.#executor.start(task, (outcome, late) => {
      if (late) return this.#report(task.id, ticket, outcome);
      this.#running.delete(ticket);
      // The slot is kept until the report has left, so that reports cannot pile up here.
      this.#report(task.id, ticket, outcome, () => this.#prefetch.release());
    });
    if (isRated) (this.#draft.started ??= []).push(task.id);
  }

  #abort(id: string): void {
    this.#executor.abort(id);
    for (const [ticket, { task }] of this.#claiming)
      if (task.id === id && this.#fetcher.isFetchingFor(ticket)) this.#giveBack(ticket);
  }

  /** Tells the coordinator that a task which it may have granted will not be started. */
  #giveBack(ticket: number): void {
    const claim = this.#claiming.get(ticket);
    if (claim) this.#report(claim.task.id, ticket, { type: 'skipped' });
    this.#dropClaim(ticket);
  }

  #dropClaim(ticket: number): void {
    this.#fetcher.cancel(ticket);
    if (this.#claiming.delete(ticket)) this.#prefetch.release();
  }

  #report(id: string, ticket: number, outcome: Outcome, onSent?: () => void): void {
    this.#unstored.add([++this.#counter, id, ticket, outcome], onSent);
  }

  /** Says again what has gone unanswered for a second, if there is a coordinator to hear it. */
  async #repeat(): Promise<void> {
    this.#fetcher.tick();
    this.#inputs.tick();
    if (this.#checking || this.#claiming.size + this.#unstored.size === 0) return;
    this.#checking = true;
    const coordinator = await this.options.broker.coordinator().catch(() => undefined);
    this.#checking = false;
    if (coordinator === undefined) return;
    for (const [ticket, claim] of [...this.#claiming]) {
      if (++claim.ageTicks > FETCH_TICKS && this.#fetcher.isFetchingFor(ticket)) this.#giveBack(ticket);
      else if (claim.ageTicks % 2 === 0) this.#sendClaim(ticket, claim);
    }
    this.#fetcher.repeat();
    this.#unstored.repeat({ all: false });
  }
}
