import { fold } from '../../src/core/apply.js';
import { decide } from '../../src/core/decide.js';
import { withoutForgotten } from '../../src/core/forgetting.js';
import { parseTaskId } from '../../src/core/ids.js';
import { brokenInvariant } from '../../src/core/invariants.js';
import { nodeAt } from '../../src/core/state.js';
import { statusOf } from '../../src/core/status.js';
import { resultOf } from '../../src/queries/result.js';
import { decodeResult } from '../../src/rpc/answers.js';
import { definitionOf } from '../../src/plan/workflow.js';
import { encode } from '../../src/values/encoding.js';
import { script } from './script.js';

/** A Monday, at midnight. */
export const START = Date.parse('2030-01-07T00:00:00Z');

/** One run on the pure core. No handler is called: the test answers each task, and moves the time. */
export class CoreRun {
  now = START;
  facts = [];
  /** Every dispatch so far, as in `'compensate a'`. */
  dispatched = [];
  aborted = [];
  #tasks = new Map();
  #timers = new Map();
  #signals = 0;
  #definition;
  #state;

  #environment;

  /** `roundsKept`, `retention` and `admission` are those of the coordinator. */
  constructor(plan, { input, beginsAt, roundsKept, retention, admission, ...options } = {}) {
    this.#environment = { roundsKept, retention, admission };
    this.#definition = definitionOf(script(plan, options).workflow);
    const within = this.#definition.tiers.at(-1)?.within;
    const identity = { id: 'run', workflow: 'script', version: 1, plan: 'plan', nonce: 'nonce' };
    this.facts.push({
      type: 'started',
      at: START,
      ...identity,
      input: encode(input),
      beginsAt,
      deadline: within && (beginsAt ?? START) + within,
    });
    this.restart();
  }

  /** The tasks that have no answer yet. */
  get pending() {
    return [...this.#tasks.keys()];
  }

  get state() {
    return this.#state;
  }

  get status() {
    return statusOf(this.#state).status;
  }

  get result() {
    const result = resultOf(this.#state);
    return result && decodeResult(result);
  }

  get nextTimer() {
    return Math.min(...this.#timers.values());
  }

  task(call) {
    const task = this.#tasks.get(call);
    if (!task) throw new Error(`"${call}" is not pending. These are: ${this.pending.join(', ')}.`);
    return task;
  }

  /** Rebuilds the run from its facts as the log would give them back. Its tasks stay with their workers. */
  restart() {
    this.#state = fold(this.#definition.layout, JSON.parse(JSON.stringify(this.facts)));
    this.#timers.clear();
    return this.send({ type: 'resume' });
  }

  send(event) {
    const { facts, commands } = decide(this.#state, event, {
      now: this.now,
      definition: this.#definition,
      draining: false,
      ...this.#environment,
    });
    // A check looks at every node, so a plan of thousands gets one only as it ends.
    const broken = (this.#state.nodes.length <= 1000 || this.#state.ended) && brokenInvariant(this.#state);
    if (broken) throw new Error(`A decision broke an invariant: ${broken}.`);
    this.facts.push(...facts);
    for (const command of commands) {
      if (command.type === 'timer') this.#timers.set(command.node, command.at);
      if (command.type === 'abort') this.aborted.push(nodeAt(this.#state, parseTaskId(command.id).node).plan.name);
      if (command.type === 'dispatch') {
        const call = `${command.task.handler} ${this.#definition.shape[command.task.node].name}`;
        this.dispatched.push(call);
        this.#tasks.set(call, command.task);
      }
    }
    return this;
  }

  /** Takes the forgotten rounds out of the facts, as a coordinator does, and restarts from what is left. */
  compact() {
    this.facts = [...withoutForgotten(this.#state, this.facts)];
    return this.restart();
  }

  signal(name, value, items = undefined) {
    return this.send({ type: 'signal', token: `signal ${this.#signals++}`, name, payload: encode(value), items });
  }

  pend(call, token, timeout = 3_600_000) {
    return this.answer(call, { type: 'pending', token, timeout });
  }

  complete(token, output) {
    return this.send({ type: 'complete', token, outcome: { type: 'succeeded', output: encode(output) } });
  }

  decline(token) {
    const error = { name: 'Refusal', message: 'Declined.' };
    return this.send({ type: 'complete', token, outcome: { type: 'refused', error } });
  }

  cancel() {
    return this.send({ type: 'cancel' });
  }

  /** A worker asks to start the task. If it may not, the task is no longer pending. */
  claim(call) {
    const task = this.task(call);
    const { node, task: number } = parseTaskId(task.id);
    this.send({ type: 'claim', node, task: number, by: 'worker' });
    const step = nodeAt(this.#state, node);
    if (step.flight === 'none' && this.#tasks.get(call) === task) this.#tasks.delete(call);
    return this;
  }

  answer(call, outcome) {
    const task = this.task(call);
    if (nodeAt(this.#state, parseTaskId(task.id).node).flight === 'queued') this.claim(call);
    this.#tasks.delete(call);
    return this.report(task, outcome);
  }

  report(task, outcome = { type: 'succeeded', output: encode('late') }) {
    const { node, task: number } = parseTaskId(task.id);
    return this.send({ type: 'report', node, task: number, outcome });
  }

  succeed(...calls) {
    for (const call of calls)
      this.answer(call, { type: 'succeeded', output: encode(call.split(' ')[1].toUpperCase()) });
    return this;
  }

  refuse(call) {
    return this.answer(call, { type: 'refused', error: { name: 'Refusal', message: 'No.' } });
  }

  lose(call) {
    return this.answer(call, { type: 'unknown', error: { name: 'TimeoutError', message: 'No answer.' } });
  }

  /** Moves the time on, and fires each timer on the way at its own time. */
  wait(duration) {
    const until = this.now + duration;
    while (this.nextTimer <= until) {
      const [node, at] = [...this.#timers].find(([, time]) => time === this.nextTimer);
      this.#timers.delete(node);
      this.now = Math.max(this.now, at);
      this.send({ type: 'timer', node });
    }
    this.now = until;
    return this;
  }
}
