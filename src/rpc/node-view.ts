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
  state:
    | 'pending' // not started, and still may
    | 'unused' // not started, and never will
    | 'waiting'
    | 'running'
    | 'held' // prepared, and not yet committed
    | 'succeeded'
    | 'failed'
    | 'undoing'
    | 'undone'
    | 'stuck';
  /** What a waiting or stuck step waits for. */
  reason?: string;
  output?: unknown;
  /** What its handler last gave to `progress()`, while that attempt lasts. */
  progress?: unknown;
  error?: ErrorInfo;
  attempts: AttemptView[];
  members: NodeView[];
}
