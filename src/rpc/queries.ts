import type { HistoryEntry, ListOptions, RunDescription, RunResult, RunSummary } from '../api/types.js';
import type { RunStatus } from '../core/status.js';
import type { ShapeNode } from '../plan/shape.js';
import type { NodeView } from './node-view.js';
import type { Stored } from './stored.js';

export type Counts = Record<RunStatus, number>;

export interface Search extends Omit<ListOptions, 'after'> {
  /** Text that the id holds, in any case. */
  search?: string;
  /** The `next` of the page before. */
  cursor?: number;
}

export interface Page {
  runs: RunSummary[];
  /** Where the next page begins, unless this is the last. */
  next?: number;
  /** Set if the page is short because the scan reached its bound: the start of the oldest run that was looked at. */
  searchedTo?: Date;
}

export interface RunReport extends RunSummary {
  input: unknown;
  parent?: { id: string; step: string };
  result?: RunResult;
  history: HistoryEntry[];
}

/** A value as text for a person, cut short if it is long. */
export type Excerpt = string;

export type NodeViewState = NodeView['state'];

/** A node as it is drawn. A node of a bare plan has no state. */
export interface DiagramNode
  extends Omit<NodeView, 'state' | 'output' | 'members' | 'progress'>, Pick<ShapeNode, 'order' | 'expires'> {
  /** Unique in its drawing, and the same from one drawing of a run to the next. */
  id: string;
  /** Its place among its parent's members. The rounds that a loop has forgotten have none. */
  place: number;
  state?: NodeViewState;
  output?: Excerpt;
  progress?: Excerpt;
  /** The id of the run that isolation has it wait for. */
  waitsFor?: string;
  /** What a child step runs. */
  runs?: ShapeNode['child'];
  needs?: string[];
  /** The point of no return lies at this step, or may. A pivot passes it by succeeding, any other step by starting. */
  noReturn?: { at: 'start' | 'success'; passed: boolean };
  /** How many members it has, of which `members` may be a few. */
  size: number;
  members: DiagramNode[];
  /** How many members are in each state, if some are left out. */
  tally?: Partial<Record<NodeViewState, number>>;
}

/** By the id of a node of the diagram: the place, or for a loop the round, from which to draw its members. */
export type Windows = Record<string, number>;

/** Something that an operator can do to a run, with what would follow from it. */
export type AvailableAction = { effects: string[] } & (
  | { action: 'cancel' | 'retry' | 'undo' }
  | {
      action: 'signal';
      step: string;
      awaited: boolean;
      /** What to send it to, if not `step`. */
      name?: string;
    }
  | {
      action: 'resolve';
      step: string;
      /** Whether saying that it is done takes an output. */
      takesOutput: boolean;
      /** What would follow from saying that it did not happen, if that can be said. */
      ifRefused?: string[];
    }
);

/** A run at a size that does not grow with it. */
export interface RunDetail extends RunSummary {
  input: Excerpt;
  output?: Excerpt;
  error?: NodeView['error'];
  deadline?: Date;
  parent?: { id: string; step: string };
  plan: DiagramNode;
  /** The first few steps that are stuck, executing or waiting, in that order, and how many there are. */
  current: Few<DiagramNode>;
  /** The first few steps whose effects stand, and those that have been undone. */
  standing: Few<string>;
  undone: Few<string>;
  /** More effects stand, in rounds that a loop has forgotten. */
  forgotEffects?: true;
  /** The latest entries. */
  history: Few<Omit<HistoryEntry, 'output'> & { output?: Excerpt }>;
  offers: AvailableAction[];
  /** Why a committed run cannot be undone. */
  final?: string;
}

export interface Few<Item> {
  items: Item[];
  total: number;
}

export type JsonSchema = Record<string, unknown>;

export interface ScheduleInfo {
  name: string;
  cron: string;
  zone: string;
  overlap: string;
  missed: string;
  nextTick?: Date;
}

export interface WorkflowInfo {
  name: string;
  version: number;
  steps: number;
  /** In milliseconds from a run's start. */
  deadline?: number;
  input: JsonSchema;
  schedules: ScheduleInfo[];
}

export interface WorkflowName {
  workflow: string;
  /** The highest if absent. */
  version?: number;
}

export interface Watch {
  /** Names the reader, for whom changes are gathered between one question and the next. */
  watcher: string;
  /** Counts the reader's questions, so that a lost answer shows. */
  turn: number;
  /** Only this run, with its steps' progress. */
  run?: string;
}

export interface Changes {
  /** The watch is new, or changes were dropped: read everything afresh. */
  missed: boolean;
  runs: { id: string; status: RunStatus }[];
  progress: { id: string; step: string; value: unknown }[];
}

/**
 * What the console and the HTTP API ask of a coordinator. It changes nothing, and the fields that a workflow hides are
 * hidden in every answer. Released clients send the names of these methods, and read the fields of their answers.
 */
export interface Queries {
  /** Resolves if the coordinator takes requests. */
  ping(): Promise<void>;
  counts(): Promise<Counts>;
  search(query: Search): Promise<Page>;
  report(id: string): Promise<Stored<RunReport>>;
  describe(id: string): Promise<Stored<RunDescription>>;
  outline(query: { id: string; windows?: Windows }): Promise<RunDetail>;
  workflows(): Promise<WorkflowInfo[]>;
  plan(query: WorkflowName & { windows?: Windows }): Promise<DiagramNode>;
  /** Of a workflow's input, or of the output or payload that a step of a run takes. */
  schema(query: WorkflowName | { id: string; step: string }): Promise<JsonSchema | undefined>;
  /** Waits for a change, but for some seconds at most. */
  changes(watch: Watch): Promise<Changes>;
}

const questions = Object.keys({
  ping: true,
  counts: true,
  search: true,
  report: true,
  describe: true,
  outline: true,
  workflows: true,
  plan: true,
  schema: true,
  changes: true,
} satisfies Record<keyof Queries, true>) as (keyof Queries)[];

/** Queries that hand each question to `ask`. */
export function queriesThrough(ask: (question: keyof Queries, argument: unknown) => Promise<unknown>): Queries {
  const entries = questions.map((question) => [question, (argument: unknown) => ask(question, argument)]);
  return Object.fromEntries(entries) as Queries;
}

export function isQuestion(name: unknown): name is keyof Queries {
  return questions.some((question) => question === name);
}

export function askQueries(queries: Queries, question: keyof Queries, argument: unknown): Promise<unknown> {
  return queries[question](argument as never);
}
