import type { StepStatus } from '../api/types.js';
import type { Handler, Outcome } from '../core/facts.js';
import type { NodeKind } from '../plan/shape.js';
import type { ErrorInfo } from '../values/error-info.js';

export interface AttemptView {
  handler: Handler;
  attempt: number;
  startedAt: Date;
  endedAt?: Date;
  outcome?: Outcome['type'];
  error?: ErrorInfo;
}

export interface NodeView {
  kind: NodeKind;
  /** A step's name. */
  name?: string;
  /** The id of a child step's run. */
  child?: string;
  /** The node's key in the graph or `choose` around it. */
  key?: string;
  /** How many members an `atLeast` wants. */
  count?: number;
  /** Of a loop that has begun: how many rounds it has begun. Its `members` lack those that it has forgotten. */
  rounds?: number;
  /** Of a loop's member: the index of its round. */
  round?: number;
  state: StepStatus;
  /** What a waiting or stuck step waits for. */
  reason?: string;
  /** Of a loop: its present state. */
  output?: unknown;
  /** The last that a handler gave to `pending()`. */
  token?: string;
  /** What its handler last gave to `progress()`, while that attempt lasts. */
  progress?: unknown;
  error?: ErrorInfo;
  attempts: AttemptView[];
  members: NodeView[];
}
