import type { Handler, Outcome } from '../../core/facts.js';
import type { EngineContext } from '../../engine/context.js';
import type { WorkflowCounts } from '../../engine/coordinator/coordinator.js';
import type { Attempt, Change, Observer } from '../../engine/observer.js';
import { durationOf } from './run-duration.js';
import { Durations, exposition, family, histogram, type Family, type Labels } from './metric-families.js';

export const CONTENT_TYPE = 'text/plain; version=0.0.4; charset=utf-8';

const STEP_BOUNDS_MS = [5, 25, 100, 250, 500, 1000, 2500, 10_000, 60_000, 300_000];
const RUN_BOUNDS_MS = [10, 50, 250, 1000, 5000, 30_000, 300_000, 3_600_000, 86_400_000, 604_800_000];
const SYNC_BOUNDS_MS = [0.25, 0.5, 1, 2.5, 5, 10, 25, 100, 500, 2500];

/** A plan may have 10,000 steps with made-up names. Those past this many share the label `(other)`. */
const MAX_STEPS = 200;

class HandlerTally {
  readonly outcomes = { succeeded: 0, refused: 0, deferred: 0, unknown: 0, invalid: 0, pending: 0 };
  readonly durations = new Durations(STEP_BOUNDS_MS);
  retries = 0;

  constructor(readonly labels: Labels) {}
}

class WorkflowTally {
  started = 0;
  readonly endings = { committed: 0, aborted: 0, undone: 0 };
  readonly durations = new Durations(RUN_BOUNDS_MS);
  readonly steps = new Map<string, Partial<Record<Handler, HandlerTally>>>();

  constructor(readonly workflow: string) {}

  handler(name: string, handler: Handler): HandlerTally {
    const { steps, workflow } = this;
    const step = steps.size < MAX_STEPS || steps.has(name) ? name : '(other)';
    let handlers = steps.get(step);
    if (!handlers) steps.set(step, (handlers = {}));
    return (handlers[handler] ??= new HandlerTally({ workflow, step, handler }));
  }
}

/** What one coordinator has done since this was made. Every label is a name from a definition, or from a fixed list. */
export class Metrics implements Observer {
  readonly #workflows = new Map<string, WorkflowTally>();
  readonly #syncs = new Durations(SYNC_BOUNDS_MS);

  constructor(private readonly engine: EngineContext) {
    // A series that appears only with its first event hides that event from `increase()`.
    for (const { definition } of engine.catalog.all()) this.#of(definition.name);
  }

  decided({ state, facts, answered, ending }: Change): void {
    const tally = this.#of(state.started.workflow);
    for (const fact of facts) {
      if (fact.type === 'started') tally.started++;
      else if (fact.type === 'answered' && fact.node === answered?.step.id)
        count(tally, answered, fact.outcome, fact.at);
      else if (fact.type === 'ended' && ending) {
        tally.endings[ending]++;
        if (ending !== 'undone') tally.durations.add(durationOf(state.started, fact.at));
      }
    }
  }

  wrote(durationMs: number): void {
    this.#syncs.add(durationMs);
  }

  async text(): Promise<string> {
    const { coordinator, store } = this.engine;
    const families = await coordinator.unfinished.count((counts) => [...this.#gauges(counts), ...this.#totals()]);
    await store.synced();
    return exposition(families);
  }

  #of(workflow: string): WorkflowTally {
    let tally = this.#workflows.get(workflow);
    if (!tally) this.#workflows.set(workflow, (tally = new WorkflowTally(workflow)));
    return tally;
  }

  #totals(): Family[] {
    const workflows = [...this.#workflows.values()];
    const handlers = workflows.flatMap(({ steps }) => [...steps.values()].flatMap((step) => Object.values(step)));
    const byOutcome = (labels: Labels, counts: Record<string, number>) =>
      Object.entries(counts).map(([outcome, value]): [Labels, number] => [{ ...labels, outcome }, value]);
    return [
      family(
        'counter',
        'amends_runs_started_total',
        'Runs that have started.',
        workflows.map(({ workflow, started }) => [{ workflow }, started]),
      ),
      family(
        'counter',
        'amends_runs_ended_total',
        'Runs that have ended, by outcome.',
        workflows.flatMap(({ workflow, endings }) => byOutcome({ workflow }, endings)),
      ),
      histogram(
        'amends_run_duration_seconds',
        'From the start of a run until it committed or aborted.',
        workflows.map(({ workflow, durations }) => [{ workflow }, durations]),
      ),
      family(
        'counter',
        'amends_step_attempts_total',
        'Attempts that have ended, by outcome.',
        handlers.flatMap(({ labels, outcomes }) => byOutcome(labels, outcomes)),
      ),
      family(
        'counter',
        'amends_step_retries_total',
        "Attempts that have ended, other than a handler's first.",
        handlers.map(({ labels, retries }) => [labels, retries]),
      ),
      histogram(
        'amends_step_duration_seconds',
        'From the dispatch of an attempt, or its logged claim, to its answer.',
        handlers.map(({ labels, durations }) => [labels, durations]),
      ),
      histogram('amends_log_sync_duration_seconds', 'How long a batch took to reach the disk.', [[{}, this.#syncs]]),
    ];
  }

  #gauges(counts: ReadonlyMap<string, WorkflowCounts>): Family[] {
    const { catalog } = this.engine;
    for (const workflow of counts.keys()) this.#of(workflow);
    const series = (value: (own: WorkflowCounts) => number | undefined) =>
      Array.from(this.#workflows.keys(), (workflow): [Labels, number] => {
        const own = counts.get(workflow);
        return [{ workflow }, (own && value(own)) ?? 0];
      });
    const unfinished = series(({ byStatus }) => Object.values(byStatus).reduce((sum, count) => sum + count, 0));
    const stuck = series(({ byStatus }) => byStatus.stuck);
    const withoutDefinition = series((own) => own.withoutDefinition);
    const { waiting, workers } = this.engine.coordinator.load();
    const sites = new Set(catalog.all().flatMap(({ definition }) => definition.code.map(({ step }) => step?.site)));
    return [
      family('gauge', 'amends_runs_unfinished', 'Runs that have not ended.', unfinished),
      family('gauge', 'amends_runs_stuck', 'Runs that are stuck.', stuck),
      family('gauge', 'amends_runs_without_definition', 'Runs whose definition is not loaded.', withoutDefinition),
      family(
        'gauge',
        'amends_backlog_tasks',
        'Tasks that wait for a worker, or for room at their site.',
        [...sites].map((site) => [{ site: site ?? '' }, waiting.get(site) ?? 0]),
      ),
      family('gauge', 'amends_workers', 'Workers that are alive.', workers === undefined ? [] : [[{}, workers]]),
    ];
  }
}

function count(tally: WorkflowTally, { step, handler, attempt, since }: Attempt, outcome: Outcome, at: number): void {
  if (outcome.type === 'skipped') return;
  const own = tally.handler(step.plan.name ?? '', handler);
  own.outcomes[outcome.type]++;
  own.durations.add(at - since);
  if (attempt > 1 && outcome.type !== 'deferred') own.retries++;
}
