import type { Fact, Outcome } from '../../core/facts.js';
import { makeStepName } from '../../core/ids.js';
import { findNode, nameOf, type NodeState } from '../../core/state.js';
import type { EngineContext } from '../../engine/context.js';
import type { Change, Observer } from '../../engine/observer.js';
import { assertNever } from '../../errors.js';
import type { Encoded } from '../../values/encoding.js';
import type { ErrorInfo } from '../../values/error-info.js';
import { hiderOfRun, hiderOfStep } from '../hidden-run.js';
import { loggable, type LogLevel, type SafeLogger } from '../logger.js';
import { idsOf } from '../trace.js';
import { durationOf } from './run-duration.js';

interface Details {
  node?: NodeState;
  error?: ErrorInfo;
  /** An output that was turned down, which the error may quote. */
  output?: Encoded;
  reason?: string;
  fields?: object;
}

const ATTEMPTS: Record<Outcome['type'], [LogLevel, string]> = {
  succeeded: ['debug', 'Attempt succeeded'],
  skipped: ['debug', 'Attempt withdrawn before it started'],
  deferred: ['debug', 'Attempt put off'],
  pending: ['debug', 'Attempt waits for its outcome'],
  refused: ['info', 'Attempt refused'],
  unknown: ['warn', 'Attempt ended with an unknown outcome'],
  invalid: ['error', 'Attempt took effect, but its output is bad'],
};

/** Tells a logger what becomes of runs. Messages are fixed texts, and no input, output or payload is ever in a line. */
export class RunLog implements Observer {
  constructor(
    private readonly logger: SafeLogger,
    private readonly engine: EngineContext,
  ) {}

  /** Runs that lack their definition make no facts, so a deploy that strands them would otherwise pass in silence. */
  async warnOfMissingDefinitions(): Promise<void> {
    const { coordinator, plans } = this.engine;
    for (const { first, count } of await coordinator.unfinished.withoutDefinition()) {
      const fields = { runId: first.id, workflow: first.workflow, runs: count, reason: plans.whyMissing(first) };
      this.logger.write('warn', () => ({ fields, message: 'Runs wait for a definition that is not loaded' }));
    }
  }

  synced(change: Change): void {
    for (const fact of change.facts) this.#tell(change, fact);
  }

  #tell(change: Change, fact: Fact): void {
    const { state, answered } = change;
    const node = 'node' in fact ? findNode(state, fact.node) : undefined;
    switch (fact.type) {
      case 'started':
        return this.#write(change, 'debug', 'Run started', { fields: fact.parent && { parentId: fact.parent.id } });
      case 'stopping':
        return this.#write(change, 'info', 'Run asked to abort', { error: fact.error });
      case 'ended': {
        const status = change.ending;
        if (!status) return;
        const fields = { status, durationMs: durationOf(state.started, fact.at) };
        const error = status === 'aborted' ? state.error : undefined;
        return this.#write(change, 'info', `Run ${status}`, { fields, error });
      }
      case 'answered': {
        const { outcome } = fact;
        if (!answered || answered.step !== node) {
          // No task has reported, so this is the timeout of a pending one.
          if (outcome.type === 'unknown')
            this.#write(change, 'warn', 'Outcome overdue', { node, error: outcome.error });
          return;
        }
        const { handler, attempt, since } = answered;
        const fields = { handler, attempt, outcome: outcome.type, durationMs: fact.at - since };
        const [level, message] = ATTEMPTS[outcome.type];
        return this.#write(change, level, message, {
          node,
          fields,
          error: 'error' in outcome ? outcome.error : undefined,
          output: 'output' in outcome ? outcome.output : undefined,
        });
      }
      case 'late': {
        const did = fact.outcome.type === 'pending' ? 'became pending' : 'took effect';
        this.#write(change, 'warn', `Attempt ${did} after it was given up`, { node });
        if (node?.stuck !== undefined) this.#write(change, 'error', 'Step stuck', { node, reason: node.stuck });
        return;
      }
      case 'completed': {
        const { outcome } = fact;
        const error = 'error' in outcome ? outcome.error : undefined;
        const isContradiction = outcome.type === 'refused' && state.tokens?.get(fact.token)?.verdict === 'succeeded';
        if (isContradiction)
          return this.#write(change, 'error', 'Step refused after it had succeeded', { node, error });
        const output = 'output' in outcome ? outcome.output : undefined;
        const level = outcome.type === 'invalid' ? 'error' : 'info';
        this.#write(change, level, 'Outcome received', { node, fields: { outcome: outcome.type }, error, output });
        if (node?.stuck !== undefined && outcome.type !== 'refused')
          this.#write(change, 'error', 'Step stuck', { node, reason: node.stuck });
        return;
      }
      case 'waived':
        return this.#write(change, 'warn', 'Notice given up', { node, error: fact.error });
      case 'stuck':
        if (fact.reason === undefined) return;
        return this.#write(change, 'error', 'Step stuck', { node, reason: fact.reason, error: node?.error });
      case 'waiting': {
        const until = fact.until === undefined ? undefined : new Date(fact.until).toISOString();
        return this.#write(change, 'debug', 'Step waiting', { node, fields: { for: fact.for, until } });
      }
      case 'signalled':
        return this.#write(change, 'info', 'Signal received', {
          fields: { step: makeStepName(fact.name, fact.items ?? []) },
        });
      case 'retried':
        return this.#write(change, 'info', 'Retry requested');
      case 'resolved':
        return this.#write(change, 'info', 'Step resolved by an operator', {
          node,
          fields: { outcome: fact.outcome.type },
        });
      case 'lacking':
        return this.#write(change, 'warn', 'A stored value lacks fields that its schema now requires', {
          fields: { ...(fact.step !== undefined && { step: fact.step }), missing: fact.fields },
        });
      case 'undoing':
        return this.#write(change, 'info', 'Undo requested');
      case 'committing':
      case 'aborting':
      case 'window':
      case 'required':
      case 'woke':
      case 'began':
      case 'computed':
      case 'round':
      case 'looped':
      case 'dispatched':
      case 'queued':
      case 'claimed':
      case 'failed':
      case 'admitted':
      case 'accepted':
      case 'expanded':
      case 'childNamed':
      case 'childCommitting':
        return;
      default:
        assertNever(fact);
    }
  }

  #write({ state }: Change, level: LogLevel, message: string, details: Details = {}): void {
    this.logger.write(level, () => {
      const { node, error, reason } = details;
      const { id: runId, workflow, trace } = state.started;
      const step = node ? nameOf(node) : error?.step;
      const fields: Record<string, unknown> = {
        runId,
        workflow,
        ...(step && { step }),
        ...details.fields,
        ...idsOf(trace),
      };
      if (!error && reason === undefined) return { fields, message };
      const marks = this.engine.plans.marks(state.started);
      const hider = node ? hiderOfStep(marks, state, node) : hiderOfRun(marks, state);
      hider.learnEncoded(details.output, node?.plan.name);
      if (error) fields.error = loggable(hider.error(error));
      if (reason !== undefined) fields.reason = hider.text(reason);
      return { fields, message };
    });
  }
}
