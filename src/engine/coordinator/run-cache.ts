import type { Journal } from '../../store/store.js';
import { damaged } from '../../../storage/log.js';
import type { RunSummary } from '../../api/types.js';
import { apply, fold } from '../../core/apply.js';
import type { Fact, Started } from '../../core/facts.js';
import { latestRounds } from '../../core/repeats.js';
import type { RunState } from '../../core/state.js';
import { endingOf } from '../../core/status.js';
import type { Decision } from '../../core/decision.js';
import { AmendsError } from '../../errors.js';
import type { Layout } from '../../plan/layout.js';
import type { Catalog } from '../../plan/catalog.js';
import { LiveRun, parseRecords } from './cached-run.js';
import type { Plans } from '../plans.js';

const RECORDS_A_TURN = 1000;

export interface StoredSummary extends Pick<RunSummary, 'id' | 'workflow' | 'version' | 'status'> {
  startedAt: number;
  endedAt: number;
  /** When it last changed, if that was after it first ended. Its retention counts from then. */
  changedAt?: number;
  /** How many records it has, so that it can be deleted without being read. */
  records: number;
  /** The number of the run that this is a child of. */
  parent?: number;
}

/** Keeps the unfinished runs in memory, and moves runs to and from the journal. */
export class Runs {
  readonly byNumber = new Map<number, LiveRun>();
  readonly byId = new Map<string, LiveRun>();

  constructor(
    private readonly journal: Journal,
    private readonly plans: Plans,
    private readonly catalog: Catalog,
  ) {}

  create(number: number, started: Started, layout: Layout): LiveRun {
    return this.hold(this.#make(number, started, layout, [], fold(layout, [started])));
  }

  /** The runs come asleep, so that they are never all in memory at full size. Resolves to the tags of those with one. */
  async recover(): Promise<Map<LiveRun, string>> {
    const tags = new Map<LiveRun, string>();
    for await (const page of this.journal.unfinished()) {
      for (const { number, records, tag } of page) {
        const started = startOf(number, parseRecords(records.slice(0, 1)));
        const layout = this.plans.known(started.plan) ?? (await this.plans.load(started.plan));
        const run = this.hold(this.#make(number, started, layout, records));
        if (tag) tags.set(run, tag);
      }
    }
    return tags;
  }

  /**
   * A run as the disk has it. Throws `RunNotFoundError` if it has been deleted. With `pause`, a long run is folded a
   * part at a time, so that other work goes on meanwhile.
   */
  async read(number: number, pause?: () => Promise<void>): Promise<{ run: LiveRun; facts: Fact[] }> {
    const unfinished = this.byNumber.has(number);
    const records = await this.journal.read(number);
    if (records.length === 0 && (await this.journal.wasDeleted(number))) {
      throw new AmendsError('RunNotFoundError', 'The run has been deleted, because its retention is over.');
    }
    const facts = parseRecords(records.slice(0, RECORDS_A_TURN));
    const started = startOf(number, facts);
    const layout = this.plans.known(started.plan) ?? (await this.plans.load(started.plan));
    const state = fold(layout, facts);
    for (let from = RECORDS_A_TURN; from < records.length; from += RECORDS_A_TURN) {
      if (pause) await pause();
      for (const fact of parseRecords(records.slice(from, from + RECORDS_A_TURN))) {
        apply(state, fact);
        facts.push(fact);
      }
    }
    if (!unfinished && !state.ending && !(await this.#wasReopened(number, records.length))) {
      throw damaged(`run number ${number} has lost its last records`);
    }
    const run = this.#make(number, started, layout, records, state);
    run.filed = state.ended && endingOf(state);
    return { run, facts };
  }

  hold(run: LiveRun): LiveRun {
    this.byNumber.set(run.number, run);
    this.byId.set(run.id, run);
    return run;
  }

  release(run: LiveRun): void {
    this.byNumber.delete(run.number);
    this.byId.delete(run.id);
  }

  /** Adds a decision's facts to the next batch. */
  store(run: LiveRun, { facts, repeats }: Pick<Decision, 'facts' | 'repeats'>): void {
    const { journal } = this;
    const node = repeats ? onlyNode(facts) : undefined;
    if (node !== undefined) return this.#storeRound(run, node, facts);

    // A round may overwrite an earlier record only while no other kind of fact has come between.
    run.rounds = undefined;
    if (run.filed) {
      journal.reopen(run);
      journal.count(run.filed, -1);
    }
    this.#write(run, run.records, facts);
    const { started, ended, ending } = run.state;
    run.filed = ended && endingOf(run.state);
    if (!run.filed || !ending) return;
    const at = Math.max(ending.at, facts.at(-1)?.at ?? 0);
    const summary: StoredSummary = {
      id: started.id,
      workflow: started.workflow,
      version: started.version,
      status: run.filed,
      startedAt: started.at,
      endedAt: ending.at,
      parent: started.parent?.number,
      changedAt: at > ending.at ? at : undefined,
      records: run.records,
    };
    journal.finish(run, JSON.stringify(summary), at);
    journal.count(run.filed, 1);
  }

  /** An undo may reopen a run while it is being read, and may even end it again. */
  async #wasReopened(number: number, recordsRead: number): Promise<boolean> {
    return this.byNumber.has(number) || (await this.journal.read(number)).length !== recordsRead;
  }

  #make(number: number, { id, plan, parent }: Started, layout: Layout, records: string[], state?: RunState): LiveRun {
    const run = new LiveRun(number, id, this.catalog.get(plan), layout, records, state);
    run.parent = parent?.number;
    return run;
  }

  #storeRound(run: LiveRun, node: number, facts: Fact[]): void {
    const round = run.rounds?.get(node) ?? { place: run.records, facts: [] };
    (run.rounds ??= new Map()).set(node, round);
    round.facts = latestRounds([...round.facts, ...facts]);
    this.#write(run, round.place, round.facts);
  }

  #write(run: LiveRun, place: number, facts: readonly Fact[]): void {
    const text = JSON.stringify(facts);
    this.journal.write(run, place, text);
    run.noteRecord(place, text);
  }
}

/** For `catch`: a run that has been deleted gives nothing, and any other error is thrown on. */
export function unlessDeleted(error: unknown): undefined {
  if (error instanceof AmendsError && error.name === 'RunNotFoundError') return undefined;
  throw error;
}

function startOf(number: number, [first]: readonly Fact[]): Started {
  if (first?.type !== 'started') throw damaged(`run number ${number} has lost its start`);
  return first;
}

function onlyNode(facts: readonly Fact[]): number | undefined {
  const nodes = new Set(facts.map((fact) => ('node' in fact ? fact.node : undefined)));
  return nodes.size === 1 ? [...nodes][0] : undefined;
}
