import { fold } from '../../core/apply.js';
import type { Decision } from '../../core/decision.js';
import type { Fact, Started } from '../../core/facts.js';
import { isWorthCompacting } from '../../core/forgetting.js';
import { latestRounds } from '../../core/repeats.js';
import { findNode, isInDoubt, type RunState, type StepState } from '../../core/state.js';
import { endingOf, type RunStatus } from '../../core/status.js';
import { present } from '../../errors.js';
import { isPivot } from '../../plan/kinds.js';
import type { Layout } from '../../plan/layout.js';
import type { Definition } from '../../plan/workflow.js';
import { decodeRecords, FACTS } from '../../store/facts-codec.js';
import type { StoredSummary } from '../../store/records.js';
import { BYTES_PER_DELETION, type Rewrite, type RunStart, type RunWrite } from '../../store/store.js';
import type { Encoded } from '../../values/encoding.js';
import { bytesOf } from '../../values/limits.js';
import type { Plans } from '../plans.js';
import type { Run } from '../run.js';
import type { LockClient } from './admission/lock-client.js';
import { compactRecords } from './compact-records.js';
import type { Timer } from './timers.js';

/** A larger run than this stays awake: it would take too long to fold at each event, and hold its values twice. */
const MAX_RECORDS_ASLEEP = 32;
const MAX_NODES_ASLEEP = 1000;
const MAX_BYTES_ASLEEP = 64 * 1024;

export type RunTimer = Timer<{ run: CachedRun; node: number | undefined }>;

/** Whether a run could be aborted to end a deadlock. It is `maybe` while a pivot is out. */
type CanAbort = 'yes' | 'maybe' | 'no';

/** What must be known of an evicted run at once. It has no event while it is evicted, so this stays true. */
interface Stub {
  start: Started;
  canAbort: CanAbort;
  /** By node: the names of the child steps that have begun. */
  childSteps: Map<number, string | undefined> | undefined;
}

/**
 * A run in the coordinator's memory, which may be ahead of the disk. While it has nothing in flight it sleeps as the
 * text of its records, a fraction of the size of its state, and is folded again just as at recovery. Once it is evicted it
 * has neither, and keeps only its timers, its locks and a stub, until it has been read from the store again.
 */
export class CachedRun implements Run {
  readonly id: string;
  readonly definition: Definition | undefined;
  /** The number of the run that it is a child of. */
  readonly parent: number | undefined;
  /** How many it has in the store. */
  records: number;
  /** The size of those records. */
  bytes = 0;
  /** The most that their values take in memory. */
  heapBytes = 0;
  /** It was read at the coordinator's start, and has had no event yet. */
  isRecovered = false;
  /** How the store has it as ended, if it does. */
  endedAs: RunStatus | undefined;
  /** A short list, until there are enough to need a map by node. */
  timers: RunTimer[] | Map<number | undefined, RunTimer> | undefined;
  /** By node: the latest progress of its task in flight. It is never stored. */
  progress: Map<number, { task: number; value: Encoded }> | undefined;
  /** Present if other runs can hold it up. */
  lockClient: LockClient<CachedRun> | undefined;
  readonly #layout: Layout;
  #state: RunState | undefined;
  /** Its records, for as long as it may need them to sleep, to wake, or to take forgotten rounds out of them. */
  #texts: string[] | undefined;
  #stub: Stub | undefined;
  /** What it was when last looked at, unless it has had an event since. */
  #status: RunStatus | undefined;
  /** For each step that goes round in a loop, the record that its next round overwrites. */
  #rounds: Map<number, { place: number; facts: Fact[] }> | undefined;

  /** Its plan must be known to `plans`. Without a state, it comes asleep. */
  constructor(
    private readonly plans: Plans,
    readonly number: number,
    started: Started,
    records: string[],
    state?: RunState,
  ) {
    this.id = started.id;
    this.definition = plans.definitionOf(started);
    this.parent = started.parent?.number;
    this.records = records.length;
    for (const record of records) this.#count(record);
    this.endedAs = state?.ended ? endingOf(state) : undefined;
    this.#layout = present(plans.known(started.plan), 'the plan of a run');
    this.#texts = records;
    this.#state = state;
  }

  /** If the run is asleep, this is a copy. */
  get state(): RunState {
    return this.#state ?? foldRecords(this.#layout, this.#texts);
  }

  get isEvicted(): boolean {
    return this.#stub !== undefined;
  }

  /** Its first fact, whose input is empty while it is evicted. */
  get start(): Started {
    return this.#stub?.start ?? this.state.started;
  }

  get canAbort(): CanAbort {
    return this.#stub?.canAbort ?? canAbort(this.state);
  }

  /** Its last decision left some of the agenda for later. */
  get hasYielded(): boolean {
    return this.#state?.hasYielded === true;
  }

  get status(): RunStatus {
    return (this.#status ??= this.plans.statusOf(this.state).status);
  }

  /** Otherwise `status` may cost a fold. */
  get knowsStatus(): boolean {
    return this.#status !== undefined;
  }

  /** For looking at later, by when the run itself may have been evicted. */
  view(): Run {
    const { number, id, definition, plans } = this;
    const [layout, texts] = [this.#layout, this.#texts];
    let state = this.#state;
    return {
      number,
      id,
      definition,
      get state() {
        return (state ??= foldRecords(layout, texts));
      },
      get status() {
        return plans.statusOf(this.state).status;
      },
    };
  }

  /** The name that the plan gives a child step which has begun. */
  childStepAt(node: number): string | undefined {
    return this.#stub ? this.#stub.childSteps?.get(node) : findNode(this.wake(), node)?.plan.name;
  }

  /** `state` is its own, which the caller has at hand. */
  evict(state: RunState): void {
    const children = state.nodes.filter((node) => node.isStep && node.plan.child && node.task > 0);
    this.#status ??= this.plans.statusOf(state).status;
    this.#stub = {
      start: { ...state.started, input: '' },
      canAbort: canAbort(state),
      childSteps: children.length > 0 ? new Map(children.map(({ id, plan }) => [id, plan.name])) : undefined,
    };
    this.#state = this.#texts = undefined;
  }

  restore(records: string[], state: RunState): void {
    this.#stub = undefined;
    this.#texts = records;
    this.#state = state;
    this.#dropTextsIfLarge();
  }

  /** For deciding on. */
  wake(): RunState {
    this.#state = this.state;
    this.#status = undefined;
    this.#dropTextsIfLarge();
    return this.#state;
  }

  sleepIfIdle(): void {
    const nodes = this.#state?.nodes ?? [];
    if (this.hasYielded || this.#isLarge) return;
    if (!this.#texts || nodes.length > MAX_NODES_ASLEEP || nodes.some((node) => node.isStep && node.flight !== 'none'))
      return;
    this.#state = undefined;
    // A list that has been added to keeps room for more.
    this.#texts = this.#texts.slice();
  }

  /** Whether a node is on the part of the agenda that the last decision left for later. */
  hasPutOff(node: number): boolean {
    return this.#state?.hasYielded === true && findNode(this.#state, node)?.inAgenda === true;
  }

  /** Of a step as some copy of the run has it, if that very task has any. */
  progressOf(step: StepState): Encoded | undefined {
    const latest = this.progress?.get(step.id);
    return latest?.task === step.task && step.flight !== 'none' ? latest.value : undefined;
  }

  /** Makes a record of a decision that has facts. The caller must add what this returns to the store. */
  record({ facts, repeats }: Decision, start: RunStart | undefined, roundsKept?: number): RunWrite {
    const { number, records, endedAs: reopens, state } = this;
    const round = this.#roundOf(repeats && !start ? onlyNode(facts) : undefined, facts);
    const place = round?.place ?? records;
    const record = FACTS.encode(round?.facts ?? facts);
    if (this.#texts) this.#texts[place] = record;
    if (place === records) {
      this.records++;
      this.#count(record);
      this.#dropTextsIfLarge();
    }
    const rewrite = !round && isWorthCompacting(state, roundsKept) ? this.#compact(state) : undefined;
    this.endedAs = state.ended ? endingOf(state) : undefined;
    const summary = state.ended ? summaryOf(state, facts, this.records) : undefined;
    if (summary && this.bytes > BYTES_PER_DELETION) summary.bytes = this.bytes;
    return { number, records, place, record, start, reopens, rewrite, summary };
  }

  #compact(state: RunState): Rewrite {
    const texts = present(this.#texts, 'the records of a run that has a loop');
    const rewrite = compactRecords(state, texts);
    this.#texts = [...texts.slice(0, rewrite.from), ...rewrite.records];
    this.records = this.#texts.length;
    this.bytes = this.heapBytes = 0;
    for (const record of this.#texts) this.#count(record);
    return rewrite;
  }

  get #isLarge(): boolean {
    return this.records > MAX_RECORDS_ASLEEP || this.bytes > MAX_BYTES_ASLEEP;
  }

  #count(record: string): void {
    const bytes = bytesOf(record);
    this.bytes += bytes;
    // One character beyond Latin-1 makes a whole string take two bytes for each.
    this.heapBytes += bytes === record.length ? bytes : Math.max(bytes, 2 * record.length);
  }

  #dropTextsIfLarge(): void {
    if (this.#isLarge && !this.#layout[0]?.hasLoop) this.#texts = undefined;
  }

  #roundOf(node: number | undefined, facts: Fact[]): { place: number; facts: Fact[] } | undefined {
    // A round may overwrite an earlier record only while no other kind of fact has come between.
    if (node === undefined) return (this.#rounds = undefined);
    const round = this.#rounds?.get(node) ?? { place: this.records, facts: [] };
    (this.#rounds ??= new Map()).set(node, round);
    round.facts = latestRounds([...round.facts, ...facts]);
    return round;
  }
}

function foldRecords(layout: Layout, records: readonly string[] | undefined): RunState {
  return fold(layout, decodeRecords(present(records, 'the records of a run that is not awake')));
}

function canAbort({ commitDecision, error, nodes }: RunState): CanAbort {
  if (commitDecision !== 'open' || error) return 'no';
  const hasPivotOut = nodes.some(
    (node) => node.isStep && (isInDoubt(node) || (isPivot(node.kind) && node.flight !== 'none')),
  );
  return hasPivotOut ? 'maybe' : 'yes';
}

function onlyNode(facts: readonly Fact[]): number | undefined {
  const nodes = new Set(facts.map((fact) => ('node' in fact ? fact.node : undefined)));
  return nodes.size === 1 ? [...nodes][0] : undefined;
}

function summaryOf(run: RunState, latest: readonly Fact[], records: number): StoredSummary {
  const { id, workflow, version, at: startedAt, parent } = run.started;
  const endedAt = present(run.ending, 'the end of a run').at;
  const at = latest.at(-1)?.at ?? 0;
  const changedAt = at > endedAt ? at : undefined;
  return {
    id,
    workflow,
    version,
    status: endingOf(run),
    startedAt,
    endedAt,
    parent: parent?.number,
    changedAt,
    records,
    hasLoop: run.root.plan.hasLoop || undefined,
  };
}
