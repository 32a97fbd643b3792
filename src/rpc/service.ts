import type {
  CancelResult,
  CompleteResult,
  HistoryEntry,
  ListOptions,
  RunDescription,
  RunResult,
  RunSummary,
  SignalResult,
} from '../api/types.js';
import type { RunStatus } from '../core/status.js';
import type { Trace } from '../observability/trace.js';
import type { NodeView } from './node-view.js';
import type { Queries } from './queries.js';
import type { Stored } from './stored.js';

export interface StartRequest {
  workflow: string;
  /** The highest loaded version if absent. */
  version?: number;
  id?: string;
  input: unknown;
  /** When the run is to begin. */
  at?: number;
  /** The caller's span. */
  trace?: Trace;
}

export interface Repair {
  id: string;
  /** Unique to one request. A run carries out a token once, however often it arrives. */
  token: string;
}

export interface SignalRequest extends Repair {
  name: string;
  payload: unknown;
  /** Given, the answer says what became of the signal, and a run that has ended is no error. */
  options?: { id?: string };
}

export interface CompleteRequest {
  token: string;
  /** Why the effect did not happen. If absent it did, with `output`. */
  refused?: string;
  output?: unknown;
  /** The output came as JSON. Only the step's schema can say where that stands for a date or the like. */
  isJson?: true;
  /** Why its output could not be sent. */
  unsendable?: string;
}

export interface OutputRequest {
  id: string;
  step: string;
  /** The fields that the workflow marks are to be hidden, in the answer and in an error alike. */
  hide?: true;
}

export interface ResolveRequest extends Repair {
  step: string;
  /** Why the step did not happen. If absent it did, with `output`. */
  refused?: string;
  output?: unknown;
}

export interface RunView extends RunSummary {
  input: unknown;
  /** The run and step that started this one, if it is a child. */
  parent?: { id: string; step: string };
  result?: RunResult;
  plan: NodeView;
  history: HistoryEntry[];
}

/**
 * Everything that can be asked of a coordinator. The coordinator implements it, and each way of reaching one from
 * another process forwards it. Every request is safe to repeat, a `start` provided that it has an id.
 */
export interface Service {
  /** Resolves to the run's id. */
  start(request: StartRequest): Promise<string>;
  result(id: string, signal?: AbortSignal): Promise<Stored<RunResult>>;
  status(id: string): Promise<RunStatus>;
  view(id: string): Promise<Stored<RunView>>;
  describe(id: string): Promise<Stored<RunDescription>>;
  outputOf(request: OutputRequest, signal?: AbortSignal): Promise<Stored<{ output: unknown }>>;
  cancel(id: string): Promise<CancelResult>;
  signal(request: SignalRequest): Promise<SignalResult | undefined>;
  complete(request: CompleteRequest): Promise<CompleteResult>;
  retry(request: Repair): Promise<void>;
  resolve(request: ResolveRequest): Promise<void>;
  undo(id: string): Promise<void>;
  list(options: ListOptions): Promise<RunSummary[]>;
  expiredKeys(keys: readonly string[]): Promise<string[]>;
  readonly queries: Queries;
}

/** A service that holds something open. */
export interface Connection {
  service: Service;
  close(): Promise<void>;
}
