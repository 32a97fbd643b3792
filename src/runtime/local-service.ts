import type { CancelResult, ListOptions, RunResult, RunSummary } from '../api/types.js';
import { statusOf, type RunStatus } from '../core/status.js';
import { AmendsError, present } from '../errors.js';
import type { ScheduleDefinition } from '../plan/schedule.js';
import type { Repair, ResolveRequest, RunView, Service, SignalRequest, StartRequest } from '../rpc/service.js';
import { askSurvey, surveyThrough, type Survey } from '../rpc/survey.js';
import { decode } from '../values/encoding.js';
import { withoutGaps } from '../values/without-gaps.js';
import type { Catalog } from '../plan/catalog.js';
import type { Coordinator } from '../engine/coordinator/coordinator.js';
import type { LiveRun } from '../engine/coordinator/cached-run.js';
import { Census } from '../engine/coordinator/unfinished-runs.js';
import { expiredKeys } from '../queries/expired-keys.js';
import { listRuns } from '../queries/search.js';
import { Operator, refuseIfChild } from '../engine/operator.js';
import { PageEnds } from '../queries/page-ends.js';
import { cancelResultOf, resultOf } from '../queries/result.js';
import { Starter } from '../engine/starter.js';
import { viewOf } from '../queries/view.js';

/** Answers clients. An answer is worked out from memory, and given only once the disk has caught up with it. */
export class Requests implements Service {
  readonly census: Census;
  readonly survey: Survey;
  readonly #starter: Starter;
  readonly #operator: Operator;
  readonly #pageEnds = new PageEnds();

  /**
   * `inspecting`: the coordinator was opened only to look at the log, so no definition counts as missing. These
   * workflows are at hand to check values with.
   */
  constructor(
    private readonly coordinator: Coordinator,
    private readonly inspecting?: Catalog,
    schedules: readonly ScheduleDefinition[] = [],
  ) {
    this.census = new Census(coordinator, (run) => this.#summarise(run));
    const numberOf = (id: string) => this.#numberOf(id);
    const around = { coordinator, census: this.census, schedules, inspecting, numberOf };
    let surveyor: Promise<Survey> | undefined;
    this.survey = surveyThrough(async (question, argument) => {
      // Loaded at the first question, which most engines never get.
      const loaded = await (surveyor ??= import('../queries/console/console-queries.js').then(
        ({ Surveyor }) => new Surveyor(around),
      ));
      return this.#guard(() => askSurvey(loaded, question, argument));
    });
    this.#starter = new Starter(coordinator);
    this.#operator = new Operator(coordinator, inspecting);
  }

  start(request: StartRequest, onBegin?: () => void): Promise<string> {
    return this.#guard(() => this.#starter.start(request, onBegin));
  }

  result(id: string, signal?: AbortSignal): Promise<RunResult> {
    return this.#withRun(id, (run) => this.#until(run, () => resultOf(run.state), signal));
  }

  status(id: string): Promise<RunStatus> {
    return this.#withRun(id, (run) => this.#until(run, () => this.#summarise(run).status));
  }

  cancel(id: string): Promise<CancelResult> {
    return this.#withRun(id, async (run) => {
      refuseIfChild(run.state, 'Cancel');
      if (run.state.commitDecision === 'open') this.coordinator.deliver(run, { type: 'cancel' });
      return this.#until(run, () => cancelResultOf(run.state, run.definition !== undefined));
    });
  }

  signal(request: SignalRequest): Promise<void> {
    return this.#guard(async () => this.#operator.signal(await this.#numberOf(request.id), request));
  }

  retry(request: Repair): Promise<void> {
    return this.#guard(async () => this.#operator.retry(await this.#numberOf(request.id), request));
  }

  resolve(request: ResolveRequest): Promise<void> {
    return this.#guard(async () => this.#operator.resolve(await this.#numberOf(request.id), request));
  }

  undo(id: string): Promise<void> {
    return this.#guard(async () => this.#operator.undo(await this.#numberOf(id)));
  }

  view(id: string): Promise<RunView> {
    return this.#guard(async () => {
      const number = await this.#numberOf(id);
      await this.coordinator.journal.synced();
      const { run, facts } = await this.coordinator.runs.read(number);
      const live = this.coordinator.runs.byNumber.get(number);
      const summary = this.#summarise(run);
      const head = live && summary.reason && this.coordinator.isolation.headOfLine(live);
      if (head) summary.reason = `${summary.reason ?? ''} Run "${head}" is at the head of that line.`;
      return viewOf(summary, run.state, facts, (step) => {
        const progress = live?.progressOf(step);
        return progress === undefined ? undefined : decode(progress);
      });
    });
  }

  list(options: ListOptions): Promise<RunSummary[]> {
    return this.#guard(async () => {
      const { after } = options;
      const before =
        after === undefined
          ? this.coordinator.journal.nextNumber
          : (this.#pageEnds.numberOf(after) ?? (await this.#numberOf(after)));
      const { found: page } = await listRuns(this.coordinator, this.census, options, before);
      const last = page.at(-1);
      if (last) this.#pageEnds.note(last.summary.id, last.number);
      return page.map(({ summary }) => summary);
    });
  }

  expiredKeys(keys: readonly string[]): Promise<string[]> {
    return this.#guard(() => expiredKeys(this.coordinator.journal, keys));
  }

  #summarise({ state, definition }: LiveRun): RunSummary {
    const { id, workflow, version, at } = state.started;
    let { status, reason } = statusOf(state);
    if (!definition && !state.ended && !this.inspecting) {
      if (status !== 'stuck') status = 'waiting';
      reason = this.coordinator.plans.whyMissing(state.started);
    }
    const endedAt = state.ended ? new Date(present(state.ending, 'the end of a run').at) : undefined;
    return withoutGaps({ id, workflow, version, status, startedAt: new Date(at), endedAt, reason });
  }

  /** Resolves to the first answer that `look` gives, now or after some decision. */
  #until<Answer>(run: LiveRun, look: () => Answer | undefined, signal?: AbortSignal): Promise<Answer> {
    const { coordinator } = this;
    return new Promise((resolve, reject) => {
      const watcher = () => {
        const answer = look();
        if (answer === undefined && !signal?.aborted && !coordinator.stopped) return;
        run.watchers?.delete(watcher);
        signal?.removeEventListener('abort', watcher);
        if (answer === undefined) reject(coordinator.stopped ?? (signal?.reason as Error));
        else coordinator.journal.afterSync((error) => (error ? reject(error) : resolve(answer)));
      };
      (run.watchers ??= new Set()).add(watcher);
      signal?.addEventListener('abort', watcher);
      watcher();
    });
  }

  #withRun<Answer>(id: string, answer: (run: LiveRun) => Promise<Answer>): Promise<Answer> {
    const { runs, refusal } = this.coordinator;
    const live = runs.byId.get(id);
    if (live && !refusal) return answer(live);
    return this.#guard(async () => {
      const number = await this.#numberOf(id);
      for (;;) {
        const run = runs.byNumber.get(number) ?? (await runs.read(number)).run;
        // What was read is a copy, which nothing will change. It is of use only if it has ended.
        if (run.state.ended || runs.byNumber.get(number) === run) return answer(run);
      }
    });
  }

  async #numberOf(id: string): Promise<number> {
    const { runs, journal } = this.coordinator;
    const number = runs.byId.get(id)?.number ?? (await journal.find(id));
    if (number !== undefined) return number;
    throw new AmendsError('RunNotFoundError', `There is no run with the id "${id}".`);
  }

  async #guard<Answer>(work: () => Promise<Answer>): Promise<Answer> {
    const { coordinator } = this;
    if (coordinator.refusal) throw coordinator.refusal;
    try {
      return await work();
    } catch (error) {
      // A read that the closing log cut off says nothing about the log.
      throw error instanceof Error && error.name === 'LogAccessError' ? (coordinator.stopped ?? error) : error;
    }
  }
}
