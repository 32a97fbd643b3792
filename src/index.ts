export { defineWorkflow, type Workflow } from './plan/workflow.js';
export { defineSchedule, type Schedule } from './plan/schedule.js';
export { pending, type Pending } from './plan/pending.js';
export type { OutputOf, PlanNode } from './plan/node.js';
export type { StepBuilder, StepContext } from './plan/step-types.js';
export type { Handler as HandlerName } from './plan/shape.js';
export type { Site, SiteCall, SiteHandler } from './plan/site.js';
export { atLeast } from './plan/combinators/at-least.js';
export { firstOf } from './plan/combinators/first-of.js';
export { graph } from './plan/combinators/graph.js';
export { optional } from './plan/combinators/optional.js';
export { parallel } from './plan/combinators/parallel.js';
export { race } from './plan/combinators/race.js';
export { sequence } from './plan/combinators/sequence.js';
export { after, before, between, type Window } from './time/window.js';
export type { Duration } from './time/duration.js';
export { Refusal, RetryLater } from './worker/endings.js';
export { isAmendsError, UnsafePlanError } from './errors.js';

export { openEngine, type EngineOptions } from './runtime/open-engine.js';
export { startWorker, type WorkerOptions } from './runtime/start-worker.js';
export { connect, type ConnectOptions } from './runtime/connect.js';
export type {
  CancelResult,
  Client,
  CompleteResult,
  Engine,
  ListOptions,
  HistoryEntry,
  Run,
  RunDescription,
  RunResult,
  RunSummary,
  SignalResult,
  StuckStep,
  Worker,
} from './api/types.js';
export type { RunStatus } from './core/status.js';
export type { Logger } from './observability/logger.js';
export type { ValueType } from './values/classes.js';
export type { ErrorInfo } from './values/error-info.js';
