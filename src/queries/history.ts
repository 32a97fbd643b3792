import type { HistoryEntry } from '../api/types.js';
import { isEffect, type Fact, type Handler, type Outcome } from '../core/facts.js';
import { makeStepName } from '../core/ids.js';
import { warningOf } from '../core/missing-fields.js';
import { findNode, nameOf, nodeAt, type RunState } from '../core/state.js';
import { endingOf } from '../core/status.js';
import { childIdOf } from '../core/task.js';
import { assertNever } from '../errors.js';
import { decode, encode, type Encoded } from '../values/encoding.js';
import { withoutGaps } from '../values/without-gaps.js';

type Show = (value: Encoded) => unknown;
type Attempt = { handler?: Handler; attempt?: number };

/** A late answer to an older task of a step is told without its attempt. */
const TASKS_REMEMBERED = 100;

/** Retells one run's facts for people, with names in place of numbers. */
export class HistoryBuilder {
  /** By node, and by node and task. */
  readonly #attempts = new Map<number | string, Attempt>();

  #sizeToPrune = 1000;

  /** `show` gives what an entry holds of a value. */
  constructor(private readonly show: Show = decode) {}

  tell(run: RunState, facts: readonly Fact[]): HistoryEntry[] {
    if (this.#attempts.size > this.#sizeToPrune) this.#prune(run);
    return facts.flatMap((fact) => {
      const node = 'node' in fact ? findNode(run, fact.node) : undefined;
      // The run may be ahead of these facts, and have forgotten their round.
      const entry = 'node' in fact && !node ? undefined : this.#entry(run, fact);
      const step = node?.plan.name === undefined ? undefined : nameOf(node);
      return entry ? withoutGaps({ at: new Date(fact.at), step, ...entry }) : [];
    });
  }

  /** So that following a loop for ever takes no more memory than the loop does. */
  #prune(run: RunState): void {
    for (const key of this.#attempts.keys()) if (!findNode(run, parseInt(String(key), 10))) this.#attempts.delete(key);
    this.#sizeToPrune = 2 * this.#attempts.size + 1000;
  }

  #entry(run: RunState, fact: Fact): Omit<HistoryEntry, 'at'> | undefined {
    switch (fact.type) {
      case 'started':
        return { type: 'started', parent: fact.parent?.id, until: dateOf(fact.beginsAt) };
      case 'began':
      case 'committing':
      case 'retried':
      case 'undoing':
        return { type: fact.type };
      case 'stopping':
      case 'aborting':
        return { type: fact.type, error: structuredClone(fact.error) };
      case 'waived':
        return { type: fact.type, error: structuredClone(fact.error) };
      case 'failed':
        // A graph has no name to tell it by. Like that of any combinator, its failure shows in what follows.
        return nodeAt(run, fact.node).kind !== 'graph'
          ? { type: 'failed', error: structuredClone(fact.error) }
          : undefined;
      case 'ended':
        return { type: fact.value === undefined ? endingOf(run) : 'committed' };
      case 'waiting':
        return {
          type: 'waiting',
          for: fact.for,
          until: dateOf(fact.until),
          on: fact.on && withoutGaps(fact.on),
        };
      case 'lacking':
        return { type: 'warning', step: fact.step, error: warningOf(fact) };
      case 'required':
        return { type: 'checked', requires: fact.holds };
      case 'stuck':
        return fact.reason === undefined
          ? undefined
          : { type: 'stuck', error: { name: 'StuckError', message: fact.reason } };
      case 'dispatched': {
        const attempt = { handler: fact.handler, attempt: fact.attempt };
        this.#attempts.set(fact.node, attempt).set(`${fact.node}-${fact.task}`, attempt);
        this.#attempts.delete(`${fact.node}-${fact.task - TASKS_REMEMBERED}`);
        return { type: 'dispatched', ...attempt, child: childIdOf(run, nodeAt(run, fact.node)) };
      }
      case 'queued':
      case 'claimed':
        return { type: fact.type, ...this.#attempts.get(fact.node) };
      case 'answered': {
        const until = fact.outcome.type === 'pending' ? new Date(fact.at + fact.outcome.timeout) : undefined;
        return { ...told(fact.outcome, this.show), ...this.#attempts.get(fact.node), until };
      }
      case 'completed':
        return { ...told(fact.outcome, this.show), type: 'completed', token: fact.token };
      case 'computed':
        return { type: 'succeeded', output: this.show(fact.output) };
      case 'looped':
        return { type: 'succeeded', output: this.show(fact.state) };
      case 'round':
        return { type: 'round', round: fact.index, output: this.show(fact.state) };
      case 'late':
        return { ...told(fact.outcome, this.show), ...this.#attempts.get(`${fact.node}-${fact.task}`), late: true };
      case 'woke': {
        const step = nodeAt(run, fact.node);
        return told({ type: 'succeeded', output: step.isStep ? step.output : undefined }, this.show);
      }
      case 'signalled':
        return {
          type: 'signalled',
          step: makeStepName(fact.name, fact.items ?? []),
          id: fact.id,
          output: this.show(fact.payload),
        };
      case 'resolved':
        return { ...told(fact.outcome, this.show), type: 'resolved' };
      case 'expanded':
        return { type: 'decided', output: this.show(encode(fact.items.length)) };
      case 'admitted': {
        const { parent, plan } = nodeAt(run, fact.node);
        return parent?.kind === 'choose'
          ? { type: 'decided', step: nameOf(parent), output: this.show(encode(parent.plan.keys?.[plan.place])) }
          : undefined;
      }
      case 'window':
      case 'accepted':
      case 'childNamed':
      case 'childCommitting':
        return undefined;
      default:
        return assertNever(fact);
    }
  }
}

const dateOf = (time: number | undefined) => (time === undefined ? undefined : new Date(time));

function told(outcome: Outcome, show: Show): Omit<HistoryEntry, 'at'> {
  if (outcome.type === 'pending') return { type: 'pending', token: outcome.token };
  if (!isEffect(outcome)) {
    return { type: outcome.type, error: outcome.type === 'skipped' ? undefined : structuredClone(outcome.error) };
  }
  const output = outcome.output === undefined ? undefined : show(outcome.output);
  if (outcome.type === 'succeeded') return { type: 'succeeded', output, ensures: outcome.ensured };
  // Only `ensures` turns down an output that can be stored.
  const ensures = outcome.output === undefined ? undefined : false;
  return { type: 'invalid', output, ensures, error: structuredClone(outcome.error) };
}
