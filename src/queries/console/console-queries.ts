import { checkId } from '../../api/options.js';
import type { RunSummary } from '../../api/types.js';
import { nextTurn } from '../../clock.js';
import { withoutItems } from '../../core/ids.js';
import type { Definition } from '../../plan/definition.js';
import { isLeafKind } from '../../plan/kinds.js';
import type { ScheduleDefinition } from '../../plan/schedule.js';
import type {
  Changes,
  Counts,
  JsonSchema,
  Outline,
  Page,
  RunReport,
  Search,
  Sketch,
  Survey,
  Watch,
  Windows,
  WorkflowInfo,
  WorkflowName,
} from '../../rpc/survey.js';
import { withoutGaps } from '../../values/without-gaps.js';
import type { Catalog } from '../../plan/catalog.js';
import type { Coordinator } from '../../engine/coordinator/coordinator.js';
import { hiddenProgress, hiddenRun, hiddenText } from '../../observability/hidden-run.js';
import type { Census } from '../../engine/coordinator/unfinished-runs.js';
import { listRuns } from '../search.js';
import { reportOf } from '../view.js';
import { jsonSchemaOf } from './json-schema.js';
import { outlineOf, type Shown } from './run-detail.js';
import { Sketcher } from './diagram.js';
import { Watches } from './watches.js';

/** How many ended runs one page of a search reads. */
const MOST_READ = 20_000;
/** A list needs no more of a reason, which may quote a long error. */
const REASON_LENGTH = 500;

export interface Surroundings {
  coordinator: Coordinator;
  census: Census;
  schedules: readonly ScheduleDefinition[];
  /** The workflows at hand, where the log was opened only to be looked at. */
  inspecting: Catalog | undefined;
  numberOf: (id: string) => Promise<number>;
}

/** Answers the console's questions. */
export class Surveyor implements Survey {
  readonly #coordinator: Coordinator;
  readonly #watches: Watches;

  constructor(private readonly around: Surroundings) {
    this.#coordinator = around.coordinator;
    this.#watches = new Watches(around.coordinator, around.census);
  }

  ping(): Promise<void> {
    return this.#coordinator.journal.synced();
  }

  counts(): Promise<Counts> {
    return this.around.census.counts();
  }

  changes(watch: Watch): Promise<Changes> {
    return this.#watches.changes(watch);
  }

  async search(query: Search): Promise<Page> {
    const { journal } = this.#coordinator;
    const before = Math.min(query.cursor ?? Infinity, journal.nextNumber);
    const { found, cut } = await listRuns(this.#coordinator, this.around.census, query, before, MOST_READ);
    const isFull = found.length === (query.limit ?? 100);
    return withoutGaps({
      runs: found.map(({ summary }) => this.#fitToShow(summary)),
      next: isFull ? found.at(-1)?.number : cut?.number,
      searchedTo: cut && new Date(cut.startedAt),
    });
  }

  async report(id: string): Promise<RunReport> {
    const { summary, state, facts } = await this.#show(id);
    return reportOf(summary, state, facts);
  }

  async outline({ id, windows }: { id: string; windows?: Windows }): Promise<Outline> {
    return outlineOf(await this.#show(id), windows);
  }

  workflows(): Promise<WorkflowInfo[]> {
    const listed = this.#coordinator.options.catalog.all().map(({ definition }) => this.#describe(definition));
    return Promise.resolve(listed.sort((a, b) => a.name.localeCompare(b.name, 'en') || b.version - a.version));
  }

  plan({ workflow, version, windows }: WorkflowName & { windows?: Windows }): Promise<Sketch> {
    const { definition } = this.#coordinator.options.catalog.demand(workflow, version);
    return Promise.resolve(new Sketcher(definition.layout, windows).draw());
  }

  schema(query: WorkflowName | { id: string; step: string }): Promise<JsonSchema | undefined> {
    const { options, runs } = this.#coordinator;
    if ('workflow' in query) {
      const input = options.catalog.find(query.workflow, query.version)?.definition.input;
      return Promise.resolve(input && this.#jsonSchemaOf(query.workflow, input));
    }
    const run = runs.byId.get(query.id);
    const definition = run && (run.definition ?? this.around.inspecting?.get(run.state.started.plan));
    const { name: workflow = '', layout = [], code = [] } = definition ?? {};
    const place = [query.step, withoutItems(query.step)]
      .map((wanted) => layout.findIndex(({ name }) => name === wanted))
      .find((index) => index >= 0);
    const { step, signal } = code[place ?? -1] ?? {};
    const schema = signal?.payload ?? step?.output;
    return Promise.resolve(schema && this.#jsonSchemaOf(workflow, schema));
  }

  /** A default may be the value of a hidden field. */
  #jsonSchemaOf(workflow: string, schema: Definition['input']): JsonSchema {
    return jsonSchemaOf(schema, this.#coordinator.options.catalog.marks(workflow).length === 0);
  }

  #describe({ name, version, input, shape, tiers }: Definition): WorkflowInfo {
    const now = this.#coordinator.options.clock.now();
    const schedules = this.around.schedules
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
      input: this.#jsonSchemaOf(name, input),
      schedules,
    });
  }

  /** A run as the disk has it, with its marked fields hidden. */
  async #show(id: string): Promise<Shown> {
    const { journal, runs, plans, options } = this.#coordinator;
    const number = await this.around.numberOf(checkId(id));
    await journal.synced();
    const read = await runs.read(number, () => nextTurn(options.clock));
    const { state, facts, hider } = hiddenRun(plans, read.run.state, read.facts);
    const summary = this.around.census.summarise(read.run);
    const live = runs.byNumber.get(number);
    return {
      summary: withoutGaps({ ...summary, reason: summary.reason && hider.text(summary.reason) }),
      state,
      facts,
      progressOf(step) {
        const progress = live?.progressOf(step);
        return progress === undefined ? undefined : hiddenProgress(hider, progress);
      },
    };
  }

  #fitToShow({ reason, ...summary }: RunSummary): RunSummary {
    const { runs, plans, options } = this.#coordinator;
    const run = runs.byId.get(summary.id);
    // One that has ended since it was listed can no longer tell what to hide.
    if (reason === undefined || !run) return summary;
    const mayHide = !run.definition || options.catalog.marks(summary.workflow).length > 0;
    const shown = mayHide ? hiddenText(plans, run.state, reason) : reason;
    return { ...summary, reason: shown.length > REASON_LENGTH ? `${shown.slice(0, REASON_LENGTH)}…` : shown };
  }
}
