import { checkId } from '../../api/options.js';
import type { RunDescription, RunSummary } from '../../api/types.js';
import { addressOf } from '../../core/copies.js';
import { runStatuses } from '../../core/status.js';
import type { EngineContext } from '../../engine/context.js';
import type { Definition } from '../../plan/definition.js';
import { isLeafKind } from '../../plan/kinds.js';
import type { ScheduleDefinition } from '../../plan/schedule.js';
import type {
  Changes,
  Counts,
  JsonSchema,
  RunDetail,
  Page,
  RunReport,
  Search,
  DiagramNode,
  Queries,
  Watch,
  Windows,
  WorkflowInfo,
  WorkflowName,
} from '../../rpc/queries.js';
import type { Stored } from '../../rpc/stored.js';
import { withoutGaps } from '../../values/without-gaps.js';
import { describeRun } from '../describe.js';
import { loadRun } from '../load-run.js';
import { searchRuns } from '../search.js';
import { reportOf } from '../view.js';
import { Diagram } from './diagram.js';
import { jsonSchemaOf } from './json-schema.js';
import { runDetailOf } from './run-detail.js';
import { Watches } from './watches.js';

/** How many ended runs one page of a search reads. */
const MAX_SUMMARIES_READ = 20_000;
/** A list needs no more of a reason, which may quote a long error. */
const MAX_REASON_CHARS = 500;

/** Answers the console's questions. */
export class LocalQueries implements Queries {
  readonly #watches: Watches;

  constructor(
    private readonly engine: EngineContext,
    private readonly schedules: readonly ScheduleDefinition[],
  ) {
    this.#watches = new Watches(engine);
  }

  ping(): Promise<void> {
    return this.engine.store.synced();
  }

  /** It reads nothing from the disk. */
  async counts(): Promise<Counts> {
    const { coordinator, store } = this.engine;
    const counts = await coordinator.unfinished.count((byWorkflow) => {
      const parts = [store.counts.tally, ...Array.from(byWorkflow.values(), ({ byStatus }) => byStatus)];
      return runStatuses.map((status) => [status, parts.reduce((sum, part) => sum + (part?.[status] ?? 0), 0)]);
    });
    await store.synced();
    return Object.fromEntries(counts) as Counts;
  }

  changes(watch: Watch): Promise<Changes> {
    return this.#watches.changes(watch);
  }

  async search(query: Search): Promise<Page> {
    const before = Math.min(query.cursor ?? Infinity, this.engine.store.counts.nextNumber);
    const { runs, cut } = await searchRuns(this.engine, query, { before, hide: true, maxRead: MAX_SUMMARIES_READ });
    const isFull = runs.length === (query.limit ?? 100);
    return withoutGaps({
      runs: runs.map(({ summary }) => withShortReason(summary)),
      next: isFull ? runs.at(-1)?.number : cut?.number,
      searchedTo: cut && new Date(cut.startedAt),
    });
  }

  async report(id: string): Promise<Stored<RunReport>> {
    return reportOf(await loadRun(this.engine, checkId(id), { hide: true }));
  }

  async describe(id: string): Promise<Stored<RunDescription>> {
    return describeRun(await loadRun(this.engine, checkId(id), { hide: true }));
  }

  async outline({ id, windows }: { id: string; windows?: Windows }): Promise<RunDetail> {
    return runDetailOf(await loadRun(this.engine, checkId(id), { hide: true }), windows);
  }

  workflows(): Promise<WorkflowInfo[]> {
    const listed = this.engine.catalog.all().map(({ definition }) => this.#describe(definition));
    return Promise.resolve(listed.sort((a, b) => a.name.localeCompare(b.name, 'en') || b.version - a.version));
  }

  plan({ workflow, version, windows }: WorkflowName & { windows?: Windows }): Promise<DiagramNode> {
    const { definition } = this.engine.catalog.demand(workflow, version);
    return Promise.resolve(new Diagram(definition.layout, windows).draw());
  }

  async schema(query: WorkflowName | { id: string; step: string }): Promise<JsonSchema | undefined> {
    const { coordinator, catalog, plans } = this.engine;
    if ('workflow' in query) {
      const found = catalog.find(query.workflow, query.version)?.definition;
      return found && this.#jsonSchemaOf(found, found.input);
    }
    // A signal with an id may come after its run has ended, and is checked all the same.
    if ((await coordinator.numberOf(query.id)) === undefined) return undefined;
    const definition = await coordinator.withRun(query.id, ({ state }) => plans.schemasOf(state.started));
    const { layout = [], code = [] } = definition ?? {};
    const { step, signal } = code[addressOf(layout, query.step)?.plan.id ?? -1] ?? {};
    const schema = signal?.payload ?? step?.output;
    return definition && schema && this.#jsonSchemaOf(definition, schema);
  }

  /** A default may be the value of a hidden field. */
  #jsonSchemaOf({ name, values }: Definition, schema: Definition['input']): JsonSchema {
    return jsonSchemaOf(schema, this.engine.catalog.marks(name).length === 0, values.types);
  }

  #describe(definition: Definition): WorkflowInfo {
    const { name, version, input, shape, tiers } = definition;
    const now = this.engine.clock.now();
    const schedules = this.schedules
      .filter(({ workflow }) => workflow.name === name && workflow.version === version)
      .map(({ name, cron, zone, overlap, missed, next }) => {
        const tick = next(now);
        return { name, cron, zone, overlap, missed, ...(tick !== undefined && { nextTick: new Date(tick) }) };
      });
    const steps = shape.filter(({ kind }) => isLeafKind(kind)).length;
    return withoutGaps({
      name,
      version,
      steps,
      deadline: tiers.at(-1)?.within,
      input: this.#jsonSchemaOf(definition, input),
      schedules,
    });
  }
}

function withShortReason(summary: RunSummary): RunSummary {
  const { reason = '' } = summary;
  return reason.length > MAX_REASON_CHARS ? { ...summary, reason: `${reason.slice(0, MAX_REASON_CHARS)}…` } : summary;
}
