import type { Event } from '../core/events.js';
import type { Resolution } from '../core/facts.js';
import { isResolvedForward, whyNoResolve, whyNoUndo } from '../core/repair.js';
import { nameOf, type RunState, type StepState } from '../core/state.js';
import { endingOf } from '../core/status.js';
import { childIdOf } from '../core/task.js';
import { AmendsError } from '../errors.js';
import type { NodeCode } from '../plan/code.js';
import type { Definition } from '../plan/definition.js';
import type { Repair, ResolveRequest, SignalRequest } from '../rpc/service.js';
import { didYouMean } from '../values/did-you-mean.js';
import type { Catalog } from '../plan/catalog.js';
import { checkGiven } from '../worker/validate.js';
import type { Coordinator } from './coordinator/coordinator.js';

/** Requests that change a run from outside: signals and repairs. Each resolves once it is on disk. */
export class Operator {
  /** With `inspecting`, no run has its definition, and that catalog serves to check values. */
  constructor(
    private readonly coordinator: Coordinator,
    private readonly inspecting: Catalog | undefined,
  ) {}

  async signal(number: number, { token, name, payload: given }: SignalRequest): Promise<void> {
    const check = (run: RunState) => {
      if (run.ending || run.commitDecision === 'abort' || run.commitDecision === 'undo') {
        throw refuse(run, `${run.ended ? 'has ended' : 'is being undone'}, and takes no more signals.`);
      }
      const signals = run.layout.filter(({ kind }) => kind === 'signal');
      const step = signals.find((node) => node.name === name);
      if (step) return step.id;
      const names = signals.map((node) => node.name ?? '');
      const hint = `It has ${names.map((one) => `"${one}"`).join(', ') || 'none'}.${didYouMean(name, names)}`;
      throw new AmendsError('InvalidOptionError', `Run "${run.started.id}" has no signal "${name}". ${hint}`);
    };
    const code = await this.#look(number, token, (run) => this.#codeOf(run, check(run)));
    if (!code) return;
    const payload = await checkGiven(code.signal?.payload, given, `The payload of signal "${name}"`);
    await this.#change(number, token, (run) => {
      check(run);
      return { type: 'signal', token, name, payload };
    });
  }

  async retry(number: number, { token }: Repair): Promise<void> {
    await this.#look(number, token, (run, deliver) => {
      if (run.ended) throw refuse(run, `has ended as ${endingOf(run)}, so it has nothing to retry.`);
      this.#retryChildren(run, token);
      deliver({ type: 'retry', token });
    });
  }

  async resolve(number: number, { token, step: name, refused, output }: ResolveRequest): Promise<void> {
    let outcome: Resolution =
      refused === undefined ? { type: 'succeeded' } : { type: 'refused', error: { name: 'Refusal', message: refused } };
    // The handler that is stuck, since a step can be stuck on its commit by the time its output has been checked.
    const check = (run: RunState, handler?: { is: StepState['handler'] }) => {
      const step = stepNamed(run, name);
      const why =
        handler && handler.is !== step.handler
          ? `has moved on from "${name}". Nothing was changed.`
          : whyNoResolve(run, step, outcome);
      if (why) throw refuse(run, why);
      return step;
    };
    const seen = await this.#look(number, token, (run) => {
      const step = check(run);
      const hasOutput = refused === undefined && isResolvedForward(step);
      return { is: step.handler, code: hasOutput ? this.#codeOf(run, step.plan.id) : undefined };
    });
    if (!seen) return;
    if (seen.code)
      outcome = {
        type: 'succeeded',
        output: await checkGiven(seen.code.step?.output, output, `The output of "${name}"`),
      };
    await this.#change(number, token, (run) => ({ type: 'resolve', token, node: check(run, seen).id, outcome }));
  }

  undo(number: number): Promise<void> {
    return this.#change(number, undefined, (run) => {
      refuseIfChild(run, 'Undo');
      if (run.commitDecision === 'undo') return undefined;
      const why = whyNoUndo(run);
      if (why) throw refuse(run, why);
      if (!this.inspecting) this.#definitionOf(run);
      return { type: 'undo' };
    });
  }

  /** A run that is stuck on a child has nothing of its own to try again. */
  #retryChildren(run: RunState, token: string): void {
    const { coordinator } = this;
    for (const node of run.nodes) {
      const child = coordinator.runs.byId.get(childIdOf(run, node) ?? '');
      const state = child?.state;
      if (!child || !state || state.ended || state.tokens?.has(token)) continue;
      this.#retryChildren(state, token);
      coordinator.deliver(child, { type: 'retry', token });
    }
  }

  /** Resolves to nothing if the request has been carried out already. Either that or a refusal waits for the disk. */
  async #look<Seen>(
    number: number,
    token: string | undefined,
    look: (run: RunState, deliver: (event: Event) => void) => Seen,
  ): Promise<Seen | undefined> {
    const { coordinator } = this;
    try {
      return await coordinator.withRun(number, (run) => {
        if (coordinator.refusal) throw coordinator.refusal;
        const { state } = run;
        return token !== undefined && state.tokens?.has(token)
          ? undefined
          : look(state, (event) => coordinator.deliver(run, event));
      });
    } finally {
      await coordinator.journal.synced();
    }
  }

  async #change(
    number: number,
    token: string | undefined,
    eventFor: (run: RunState) => Event | undefined,
  ): Promise<void> {
    await this.#look(number, token, (run, deliver) => {
      const event = eventFor(run);
      if (event) deliver(event);
    });
  }

  #codeOf(run: RunState, node: number): NodeCode {
    return this.#definitionOf(run).code[node] ?? {};
  }

  #definitionOf({ started }: RunState): Definition {
    const definition = (this.inspecting ?? this.coordinator.options.catalog).get(started.plan);
    if (definition) return definition;
    throw new AmendsError(
      'UnknownWorkflowError',
      `This request needs version ${started.version} of workflow "${started.workflow}" as run "${started.id}" ` +
        'started with it, and that is not loaded. Nothing was changed.',
    );
  }
}

export function refuseIfChild(run: RunState, verb: 'Cancel' | 'Undo'): void {
  const { parent } = run.started;
  if (parent) throw refuse(run, `is the child "${parent.step}" of run "${parent.id}". ${verb} that run instead.`);
}

function refuse(run: RunState, why: string): AmendsError {
  return new AmendsError('RunStateError', `Run "${run.started.id}" ${why}`);
}

function stepNamed(run: RunState, name: string): StepState {
  const node = run.nodes.find((each) => each.plan.name !== undefined && nameOf(each) === name);
  if (node?.isStep) return node;
  if (node) throw refuse(run, `cannot be told what "${name}" decides. Deploy a callback that works, and retry.`);
  const stuck = run.nodes.filter((each) => each.stuck !== undefined).slice(0, 10);
  const hint = stuck.length > 0 ? ` It is stuck on ${stuck.map((each) => `"${nameOf(each)}"`).join(', ')}.` : '';
  const guess = didYouMean(name, [...stuck.map(nameOf), ...run.layout.flatMap((each) => each.name ?? [])]);
  throw new AmendsError('InvalidOptionError', `Run "${run.started.id}" has no step "${name}".${hint}${guess}`);
}
