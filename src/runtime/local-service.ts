import type {
  CancelResult,
  CompleteResult,
  ListOptions,
  RunDescription,
  RunResult,
  RunSummary,
  SignalResult,
} from '../api/types.js';
import type { RunStatus } from '../core/status.js';
import type { EngineContext } from '../engine/context.js';
import type { Send } from '../engine/coordinator/coordinator.js';
import { Operator, refuseIfChild } from '../engine/operator.js';
import { noSuchRun } from '../engine/read-run.js';
import type { Run } from '../engine/run.js';
import { Signaller } from '../engine/signaller.js';
import { Starter } from '../engine/starter.js';
import type { Tokens } from '../engine/tokens.js';
import { waitFor } from '../engine/wait.js';
import type { ScheduleDefinition } from '../plan/schedule.js';
import { awaitCancel } from '../queries/cancel.js';
import { describeRun } from '../queries/describe.js';
import { expiredKeys } from '../queries/expired-keys.js';
import { loadRun } from '../queries/load-run.js';
import { awaitOutput } from '../queries/output.js';
import { resultOf } from '../queries/result.js';
import { searchRuns } from '../queries/search.js';
import { viewOf } from '../queries/view.js';
import type {
  CompleteRequest,
  OutputRequest,
  Repair,
  ResolveRequest,
  RunView,
  Service,
  SignalRequest,
  StartRequest,
} from '../rpc/service.js';
import { askQueries, queriesThrough, type Queries } from '../rpc/queries.js';
import type { Stored } from '../rpc/stored.js';

/** For how many recent pages of a listing the last run is remembered. */
const MAX_PAGE_ENDS = 1000;

/** Answers clients. An answer is worked out from memory, and given only once the disk has caught up with it. */
export class LocalService implements Service {
  readonly queries: Queries;
  readonly #operator: Operator;
  readonly #signaller: Signaller;
  /** The runs that recent pages ended with, oldest first, so that the next page can follow one that has been deleted. */
  readonly #pageEnds = new Map<string, number>();

  constructor(
    private readonly engine: EngineContext,
    private readonly starter: Starter,
    private readonly tokens: Tokens,
    schedules: readonly ScheduleDefinition[],
  ) {
    this.#operator = new Operator(engine);
    this.#signaller = new Signaller(engine);
    let queries: Promise<Queries> | undefined;
    this.queries = queriesThrough(async (question, argument) => {
      // Loaded at the first question, which most engines never get.
      const loaded = await (queries ??= import('../queries/console/local-queries.js').then(
        ({ LocalQueries }) => new LocalQueries(engine, schedules),
      ));
      return this.#guard(() => askQueries(loaded, question, argument));
    });
  }

  start(request: StartRequest): Promise<string> {
    return this.#guard(() => this.starter.start(request));
  }

  result(id: string, signal?: AbortSignal): Promise<Stored<RunResult>> {
    return this.#withRun(id, (run) => waitFor(this.engine, run, (state) => resultOf(state, run.definition), signal));
  }

  status(id: string): Promise<RunStatus> {
    return this.#withRun(id, async ({ status }) => {
      await this.engine.store.synced();
      return status;
    });
  }

  describe(id: string): Promise<Stored<RunDescription>> {
    return this.#guard(async () => describeRun(await loadRun(this.engine, id, { hide: false })));
  }

  outputOf(request: OutputRequest, signal?: AbortSignal): Promise<Stored<{ output: unknown }>> {
    return this.#withRun(request.id, (run) => awaitOutput(this.engine, run, request, signal));
  }

  cancel(id: string): Promise<CancelResult> {
    return this.#withRun(id, (run, send) => {
      const { state } = run;
      refuseIfChild(state, 'Cancel');
      if (state.commitDecision === 'open') send({ type: 'cancel' });
      return awaitCancel(this.engine, run);
    });
  }

  signal(request: SignalRequest): Promise<SignalResult | undefined> {
    return this.#guard(() => this.#signaller.signal(request));
  }

  complete(request: CompleteRequest): Promise<CompleteResult> {
    return this.#guard(() => this.tokens.complete(request));
  }

  retry(request: Repair): Promise<void> {
    return this.#guard(() => this.#operator.retry(request));
  }

  resolve(request: ResolveRequest): Promise<void> {
    return this.#guard(() => this.#operator.resolve(request));
  }

  undo(id: string): Promise<void> {
    return this.#guard(() => this.#operator.undo(id));
  }

  /** The library and the command line show a program its own values, so nothing is hidden here or in `list`. */
  view(id: string): Promise<Stored<RunView>> {
    return this.#guard(async () => viewOf(await loadRun(this.engine, id, { hide: false })));
  }

  list(options: ListOptions): Promise<RunSummary[]> {
    return this.#guard(async () => {
      const before = await this.#numberAfter(options.after);
      const { runs } = await searchRuns(this.engine, options, { before, hide: false });
      const last = runs.at(-1);
      if (last) this.#notePageEnd(last.summary.id, last.number);
      return runs.map(({ summary }) => summary);
    });
  }

  expiredKeys(keys: readonly string[]): Promise<string[]> {
    return this.#guard(() => expiredKeys(this.engine.store, keys));
  }

  async #numberAfter(id: string | undefined): Promise<number> {
    const { coordinator, store } = this.engine;
    if (id === undefined) return store.counts.nextNumber;
    const number = this.#pageEnds.get(id) ?? (await coordinator.numberOf(id));
    if (number === undefined) throw noSuchRun(id);
    return number;
  }

  #notePageEnd(id: string, number: number): void {
    const ends = this.#pageEnds;
    ends.delete(id);
    const [oldest] = ends.set(id, number).keys();
    if (oldest !== undefined && ends.size > MAX_PAGE_ENDS) ends.delete(oldest);
  }

  #withRun<Answer>(id: string, answer: (run: Run, send: Send) => Promise<Answer>): Promise<Answer> {
    return this.#guard(() => this.engine.coordinator.withRun(id, answer));
  }

  async #guard<Answer>(work: () => Promise<Answer>): Promise<Answer> {
    const { coordinator } = this.engine;
    coordinator.throwIfClosed();
    try {
      return await work();
    } catch (error) {
      // A read that the closing log cut off says nothing about the log.
      const isCutOff = coordinator.phase === 'stopped' && error instanceof Error && error.name === 'LogAccessError';
      throw isCutOff ? (coordinator.closedBy ?? error) : error;
    }
  }
}
