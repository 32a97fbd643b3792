import { every, forEachInTurns, type Cancel, type Clock } from '../../clock.js';
import type { Outcome } from '../../core/facts.js';
import type { Task } from '../../core/task.js';
import { Backlog } from '../../dispatch/backlog.js';
import type { BacklogItem } from '../../dispatch/lane.js';
import type { SiteLimits } from '../../dispatch/site-limits.js';
import { present } from '../../errors.js';
import type { Catalog } from '../../plan/catalog.js';
import { PROTOCOL } from '../../rpc/frame.js';
import { bytesOf } from '../../values/limits.js';
import { lost, type Inbox, type Load, type Transport } from '../transport.js';
import { FROM_WORKERS, ROLL_CALL_READINGS, TICK_MS, workerMailbox, type Broker } from './broker.js';
import { goesWithGrant } from './job-body.js';
import { JobRouter } from './job-router.js';
import { LargeValues } from './large-values.js';
import { Lease } from './lease.js';
import { MAX_MESSAGE_BYTES, readFromWorker, writePiece, writeToWorker } from './messages.js';
import type { FromWorker, ToWorker, Want, Warn } from './messages.js';
import { Outbox } from './outbox.js';
import { WorkerRegistry } from './worker-registry.js';

/** Ticks after which an unclaimed task is logged as queued. */
const QUEUED_AFTER_TICKS = 2;
/** Ticks past a task's timeout after which a worker that lives but does not answer is given up. */
const SILENCE_TICKS = 20;
/** Of messages that are read before the coordinator has resumed. The rest wait in Redis. */
const MAX_EARLY_BYTES = 32 * 1024 * 1024;
/** A task that cannot be sent is stuck, and is tried again this often, since its workers may have been upgraded. */
const UNSENDABLE_RETRY_MS = 60_000;

interface Outstanding {
  readonly task: Task;
  readonly item: BacklogItem;
  /** `adopted`: an earlier coordinator dispatched it, and no worker has owned up to it yet. */
  stage: 'unclaimed' | 'claiming' | 'granted' | 'adopted';
  owner: { worker: string; ticket: number } | undefined;
  /** Ticks since it was dispatched, or last granted. */
  ageTicks: number;
  aborted: boolean;
  /** Claims that found no room at its site. Their workers have let go, so a repeat of one must not be granted. */
  turnedAway?: Set<string>;
}

interface Draft {
  readonly message: ToWorker;
  inputBytes: number;
}

export interface RemoteOptions {
  catalog: Catalog;
  limits?: SiteLimits;
  broker: Broker;
  clock: Clock;
  epoch: string;
  warn: Warn;
}

/**
 * The coordinator's end of running tasks in worker processes. A job only offers tasks. A worker claims each before it
 * starts it, and one claim a task is granted, so no fault of the broker can run a handler twice under one attempt.
 */
export class RemoteTransport implements Transport {
  readonly #tasks = new Map<string, Outstanding>();
  readonly #backlog: Backlog;
  readonly #router: JobRouter;
  readonly #large = new LargeValues();
  readonly #workers: WorkerRegistry;
  readonly #outbox: Outbox<Draft>;
  /** The workers that have said which adopted tasks they hold. */
  readonly #answeredRoll = new Set<string>();
  #inbox: Inbox | undefined;
  #lease: Lease | undefined;
  #stopTicking: Cancel | undefined;
  /** Messages wait until the tasks of the last coordinator are adopted, or a start would escape its site's rate. */
  #early: FromWorker[] | undefined = [];
  #earlyBytes = 0;
  #readOn: (() => void) | undefined;
  #closed = false;

  /** `onLease` is called once this coordinator holds its prefix. The broker stays the caller's to close. */
  constructor(
    private readonly options: RemoteOptions,
    private readonly onLease?: () => void,
  ) {
    const { catalog, limits, broker, clock } = options;
    this.#backlog = new Backlog(catalog, clock, limits, () => this.#router.sendSoon());
    this.#router = new JobRouter(this.#backlog, {
      ...options,
      large: this.#large,
      cannotSend: ({ task }, why) => this.#onUnsendable(task.id, why),
    });
    this.#workers = new WorkerRegistry(broker);
    this.#outbox = new Outbox<Draft>(
      clock,
      () => ({ message: { granted: [], denied: [], abort: [], stored: [], protocol: PROTOCOL }, inputBytes: 0 }),
      (worker, { message }) => broker.post(workerMailbox(worker), writeToWorker(message)),
    );
  }

  get inbox(): Inbox {
    return present(this.#inbox, 'the inbox of a transport');
  }

  async open(inbox: Inbox, logId: string): Promise<void> {
    const { broker, clock, epoch } = this.options;
    this.#inbox = inbox;
    await this.#backlog.open(inbox);
    await broker.connect();
    await this.#checkWorkers();
    this.#lease = new Lease(broker, logId, epoch, () => {
      broker.listen(FROM_WORKERS, (text) => this.#take(text));
      this.#callRoll(this.#workers.alive());
      this.onLease?.();
    });
    await this.#lease.acquire(clock);
    this.#stopTicking = every(clock, TICK_MS, () => this.#tick());
  }

  load(): Load {
    return { waiting: this.#backlog.waitingBySite(), workers: this.#workers.size };
  }

  dispatch(task: Task): void {
    if (this.#closed) return this.inbox.report(task.id, { type: 'skipped' });
    const item = this.#backlog.add(task);
    this.#tasks.set(task.id, { task, item, stage: 'unclaimed', owner: undefined, ageTicks: 0, aborted: false });
    this.#router.sendSoon();
    if (this.#workers.size === 0 || item.lane.site.isCrowded) this.inbox.queued(task.id);
  }

  adopt(task: Task, claimedBy: string | undefined): void {
    const [worker, ticket] = claimedBy?.split('/') ?? [];
    const owner = worker === undefined ? undefined : { worker, ticket: Number(ticket) };
    this.#tasks.set(task.id, {
      task,
      item: this.#backlog.adopt(task),
      stage: 'adopted',
      owner,
      ageTicks: 0,
      aborted: false,
    });
  }

  resumed(): void {
    const early = this.#early ?? [];
    this.#early = undefined;
    for (const message of early) this.#receive(message);
    this.#backlog.resumed();
    this.#readOn?.();
  }

  isMissing(id: string): boolean {
    return this.#tasks.get(id)?.stage === 'adopted';
  }

  abort(id: string): void {
    const entry = this.#tasks.get(id);
    if (entry?.stage === 'unclaimed') this.#end(entry, { type: 'skipped' });
    else if (entry) {
      entry.aborted = true;
      if (entry.owner) this.#outbox.to(entry.owner.worker).message.abort.push(id);
    }
  }

  /** Tasks that workers are executing go on, and the next coordinator adopts them. */
  close(): Promise<void> {
    this.#closed = true;
    this.#stopTicking?.();
    this.#lease?.release();
    this.#outbox.flush();
    return forEachInTurns(this.options.clock, this.#tasks.values(), (entry) => {
      if (entry.stage === 'unclaimed') this.#end(entry, { type: 'skipped' });
    });
  }

  #take(text: string): Promise<void> | undefined {
    this.#receive(readFromWorker(text, this.options.warn));
    const mustWait = this.#early && (this.#earlyBytes += bytesOf(text)) > MAX_EARLY_BYTES;
    return mustWait ? new Promise((resolve) => (this.#readOn = resolve)) : undefined;
  }

  #receive(message: FromWorker | undefined): void {
    // A message that may be meant for a rival is left unanswered, and its sender repeats it.
    if (!message || this.#lease?.isLost) return;
    if (this.#early) return void this.#early.push(message);
    const { worker, at, claims, spare, started, progress, reports, wants, repertoire: capabilities, roll } = message;
    this.#workers.heardFrom(worker);
    for (const id of started ?? []) this.#onStart(id);
    for (const [id, value] of progress ?? []) this.inbox.progress(id, value);
    for (const [number, id, ticket, outcome] of reports) {
      this.#onReport(worker, id, ticket, outcome, () =>
        this.#outbox[this.#closed ? 'to' : 'laterTo'](worker).message.stored.push(number),
      );
    }
    if (this.#closed) return;
    if (claims.length + spare.length > 0) this.#router.noteProgress(worker);
    // Before the grants, which the worker can then act on at once.
    for (const want of wants ?? []) this.#sendPiece(worker, want);
    const lacking = new Set(message.lacking);
    for (const [id, ticket] of claims) this.#onClaim(worker, id, ticket, at, lacking.has(ticket));
    for (const id of spare) this.#offerAgain(id);
    if (capabilities) this.#router.addWorker(worker, capabilities);
    if (roll?.epoch !== this.options.epoch) return;
    this.#answeredRoll.add(worker);
    for (const [id, ticket] of roll.held) {
      const entry = this.#tasks.get(id);
      if (entry?.stage !== 'adopted' || (entry.owner && !owns(entry, worker, ticket))) continue;
      entry.stage = 'granted';
      entry.owner = { worker, ticket };
      this.#onStart(id);
    }
  }

  #sendPiece(worker: string, [id, field, key, offset]: Want): void {
    const task = this.#tasks.get(id)?.task;
    const text = task && this.#large.piecesOf(task, field)?.from(offset);
    if (text) this.options.broker.post(workerMailbox(worker), writePiece({ key, offset, text }));
  }

  /** The grant must follow at once, so that the two arrive together or not at all. */
  #sendInput(worker: string, ticket: number, { input }: Task): void {
    if (!goesWithGrant(input)) return;
    const bytes = bytesOf(input);
    if (this.#outbox.to(worker).inputBytes + bytes > MAX_MESSAGE_BYTES) this.#outbox.flush();
    const draft = this.#outbox.to(worker);
    draft.inputBytes += bytes;
    (draft.message.inputs ??= []).push([ticket, input]);
  }

  #onUnsendable(id: string, { name, message }: Error): void {
    const entry = this.#tasks.get(id);
    if (!entry) return;
    // It has not started, so it must not count towards a rate.
    this.#forget(entry, 'skipped');
    this.inbox.report(id, {
      type: 'deferred',
      after: UNSENDABLE_RETRY_MS,
      error: { name, message },
      obstacle: 'retrying',
    });
  }

  #onStart(id: string): void {
    const entry = this.#tasks.get(id);
    if (entry?.owner) this.#backlog.started(entry.item);
  }

  #onClaim(worker: string, id: string, ticket: number, at: number, lacksInput: boolean): void {
    const entry = this.#tasks.get(id);
    const deny = () => void this.#outbox.to(worker).message.denied.push(ticket);
    const grant = (granted: Outstanding) => {
      granted.stage = 'granted';
      granted.ageTicks = 0;
      if (lacksInput) this.#sendInput(worker, ticket, granted.task);
      const { message } = this.#outbox.to(worker);
      message.granted.push([ticket, at]);
      if (granted.item.lane.site.rate) (message.rated ??= []).push(ticket);
    };
    if (entry && owns(entry, worker, ticket)) return entry.stage === 'claiming' ? undefined : grant(entry);
    if (entry?.stage !== 'unclaimed') return deny();
    const claimant = `${worker}/${ticket}`;
    if (entry.turnedAway?.has(claimant) || !this.#router.claim(entry.item)) {
      (entry.turnedAway ??= new Set()).add(claimant);
      return deny();
    }

    this.#backlog.claimed(entry.item);
    entry.stage = 'claiming';
    entry.owner = { worker, ticket };
    this.inbox.claim(id, claimant, (granted) => {
      if (granted && this.#tasks.has(id)) return grant(entry);
      this.#forget(entry, 'skipped');
      deny();
    });
  }

  #onReport(worker: string, id: string, ticket: number, outcome: Outcome, stored: () => void): void {
    const entry = this.#tasks.get(id);
    // Any other outcome proves that its sender was granted the task. This one speaks only for the sender's own copy.
    if (outcome.type === 'skipped' && !(entry && owns(entry, worker, ticket))) {
      this.#offerAgain(id);
      return stored();
    }
    if (entry) this.#forget(entry, outcome.type);
    this.inbox.report(id, outcome, stored);
  }

  #offerAgain(id: string): void {
    const entry = this.#tasks.get(id);
    if (entry?.stage === 'unclaimed') this.#router.handBack(entry.item);
  }

  #end(entry: Outstanding, outcome: Outcome): void {
    this.#forget(entry, outcome.type);
    this.inbox.report(entry.task.id, outcome);
  }

  #forget({ task, item }: Outstanding, outcome: Outcome['type']): void {
    this.#tasks.delete(task.id);
    this.#router.end(item, outcome);
  }

  #callRoll(workers: Iterable<string>): void {
    for (const worker of workers) this.#outbox.to(worker).message.roll = this.options.epoch;
  }

  #tick(): void {
    for (const entry of this.#tasks.values()) {
      if (entry.stage === 'unclaimed' && ++entry.ageTicks === QUEUED_AFTER_TICKS) this.inbox.queued(entry.task.id);
    }
    void this.#lease?.renew(this.options.warn);
    this.#large.forget();
    this.#router.audit();
    void this.#checkWorkers();
  }

  /** Time passes for claimed tasks only while Redis answers: until then, no news means nothing. */
  async #checkWorkers(): Promise<void> {
    const { readings } = this.#workers;
    const dead = await this.#workers.check().catch(() => undefined);
    if (!dead || this.#closed || this.#workers.readings === readings) return;
    const unheard = [...this.#workers.alive()].filter((worker) => !this.#answeredRoll.has(worker));
    const rollIsOver = unheard.length === 0 && this.#workers.readings > ROLL_CALL_READINGS;
    const taken = [...this.#tasks.values()].filter(({ stage }) => stage !== 'unclaimed');
    const isLate = ({ ageTicks, task }: Outstanding, by = 0) => ageTicks > task.timeout / TICK_MS + by;
    for (const entry of taken) entry.ageTicks++;
    // One handler that blocks its worker, inside its timeout, accounts for the silence of all the others there.
    const excused = new Set(taken.filter((entry) => !isLate(entry)).map(({ owner }) => owner?.worker));
    for (const entry of taken) {
      const { task, stage, owner } = entry;
      if (owner && excused.has(owner.worker) && isLate(entry, 1)) entry.ageTicks--;
      if (owner && dead.has(owner.worker)) {
        this.#end(entry, lost('its worker died'));
      } else if (stage === 'adopted' && rollIsOver) {
        this.#end(entry, lost('no worker had it after the coordinator restarted'));
      } else if (isLate(entry, SILENCE_TICKS)) {
        this.#end(entry, lost('its worker was silent past the timeout'));
      } else if (entry.aborted) this.abort(task.id);
    }
    for (const worker of dead) {
      this.#answeredRoll.delete(worker);
      this.#router.removeWorker(worker);
    }
    if (taken.some(({ stage }) => stage === 'adopted')) this.#callRoll(unheard);
    else if (this.#stopTicking) this.#callRoll(unheard.filter((worker) => !this.#router.knows(worker)));
  }
}

function owns({ owner }: Outstanding, worker: string, ticket: number): boolean {
  return owner?.worker === worker && owner.ticket === ticket;
}
