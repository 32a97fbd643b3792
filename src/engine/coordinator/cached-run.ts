import type { Cursor } from '../../store/store.js';
import { fold } from '../../core/apply.js';
import type { Fact } from '../../core/facts.js';
import type { RunState, StepState } from '../../core/state.js';
import type { RunStatus } from '../../core/status.js';
import { present } from '../../errors.js';
import type { Layout } from '../../plan/layout.js';
import type { Definition } from '../../plan/workflow.js';
import type { Encoded } from '../../values/encoding.js';
import type { Seat } from './admission/lock-client.js';
import type { Timer } from './timers.js';

/** A run with more records or nodes than this stays awake: it would take too long to fold at each event. */
const MAX_RECORDS_ASLEEP = 32;
const MAX_NODES_ASLEEP = 1000;

export interface Alarm {
  run: LiveRun;
  node: number | undefined;
}

/**
 * A run in the coordinator's memory, which may be ahead of the disk. While it has nothing in flight it sleeps as the
 * text of its records, a fraction of the size of its state, and is folded again just as at recovery.
 */
export class LiveRun implements Cursor {
  records: number;
  /** How the journal has it as ended, if it does. */
  filed: RunStatus | false = false;
  /** What it was when last looked at, unless it has had an event since. */
  knownStatus: RunStatus | undefined;
  /** For each step that goes round in a loop, the record that its next round overwrites. */
  rounds: Map<number, { place: number; facts: Fact[] }> | undefined;
  /** A short list, until there are enough to need a map by node. */
  timers: Timer<Alarm>[] | Map<number | undefined, Timer<Alarm>> | undefined;
  /** Called after each decision, before it is synced. */
  watchers: Set<(facts?: readonly Fact[]) => void> | undefined;
  /** By node: the latest progress of its task in flight. It is never stored. */
  progress: Map<number, { task: number; value: Encoded }> | undefined;
  /** The number of the run that it is a child of. */
  parent: number | undefined;
  /** Its referee, if other runs can hold it up. */
  seat: Seat<LiveRun> | undefined;
  #state: RunState | undefined;
  /** Its records, for as long as it may need them to sleep or to wake. */
  #texts: string[] | undefined;

  constructor(
    readonly number: number,
    readonly id: string,
    readonly definition: Definition | undefined,
    private readonly layout: Layout,
    texts: string[],
    state?: RunState,
  ) {
    this.records = texts.length;
    this.#texts = texts;
    this.#state = state;
  }

  /** For looking at. If the run is asleep, this is a copy. */
  get state(): RunState {
    return this.#state ?? fold(this.layout, parseRecords(present(this.#texts, 'the records of a sleeping run')));
  }

  /** For deciding on. */
  wake(): RunState {
    this.#state = this.state;
    this.knownStatus = undefined;
    if (this.records > MAX_RECORDS_ASLEEP) this.#texts = undefined;
    return this.#state;
  }

  /** Of a step as some copy of the run has it, if that very task has any. */
  progressOf(step: StepState): Encoded | undefined {
    const latest = this.progress?.get(step.id);
    return latest?.task === step.task && step.flight !== 'none' ? latest.value : undefined;
  }

  noteRecord(place: number, text: string): void {
    if (this.#texts) this.#texts[place] = text;
  }

  sleepIfIdle(): void {
    const nodes = this.#state?.nodes ?? [];
    if (!this.#texts || nodes.length > MAX_NODES_ASLEEP || nodes.some((node) => node.isStep && node.flight !== 'none'))
      return;
    this.#state = undefined;
    // A list that has been added to keeps room for more.
    this.#texts = this.#texts.slice();
  }
}

export function parseRecords(texts: readonly string[]): Fact[] {
  return texts.flatMap((text) => JSON.parse(text) as Fact[]);
}
