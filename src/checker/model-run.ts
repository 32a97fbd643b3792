import { fold } from '../core/apply.js';
import { decide } from '../core/decide.js';
import type { Event } from '../core/events.js';
import type { Fact, Started } from '../core/facts.js';
import { findNode, isDropped, type GroupState, type RunState, type StepState } from '../core/state.js';
import type { StepCode } from '../plan/code.js';
import { ROLES } from '../plan/kinds.js';
import type { LaidOut } from '../plan/layout.js';
import type { Definition } from '../plan/workflow.js';
import type { WindowForm } from '../time/window.js';
import { encode } from '../values/encoding.js';
import { callbackOf } from './combinators.js';

const NOW_MS = Date.UTC(2000, 0);
const NOT_YET: WindowForm = { kind: 'span', from: Date.UTC(3000, 0) };

export const start: Started = {
  type: 'started',
  at: NOW_MS,
  id: 'check',
  workflow: '',
  version: 0,
  plan: '',
  nonce: 'check',
  input: encode(undefined),
};

/** Every step has one attempt and no handler, so one answer settles it, and an unknown one leaves a pivot stuck. */
const bare: StepCode = {
  handlers: {},
  output: undefined,
  retry: { attempts: 1, delay: 0, maxDelay: 0 },
  timeout: 1,
  window: undefined,
  site: undefined,
};

/** Something that a decision asked, in place of a window or a `pick`. Answers are numbered from 0. */
interface Question {
  readonly answers: number;
  readonly given: number;
}

/** One run at a time in the real core, with none of the user's code but a graph's predicates. The plan is unrolled. */
export class ModelRun {
  run: RunState;
  /** Only ever added to, so a length marks a point that can be gone back to. */
  facts: Fact[] = [start];
  /** The steps whose tasks have no answer yet. */
  inFlight = new Set<StepState>();
  readonly #definition: Definition;
  readonly #graphs: number[];
  #script: readonly number[] = [];
  /** By node, in the order in which they were asked. */
  readonly #asked = new Map<number, Question>();

  constructor(definition: Definition) {
    // Time stands still here, so a wait is a task with no effect, which is answered at any point or, if it can, fails.
    // A computed value is there at once, and nothing can come between it and the step before.
    const layout = definition.layout.map((node): LaidOut =>
      node.role && node.role !== 'compute' && !ROLES[node.role].forward
        ? { ...node, kind: 'read', role: 'read' }
        : node,
    );
    const code = definition.code.map(({ step, graph }, node) => ({
      graph,
      step: step?.window ? this.#withWindow(node) : bare,
      compute: () => undefined,
      pick: () => {
        const keys = layout[node]?.keys ?? [];
        return keys[this.#ask(node, keys.length)];
      },
    }));
    this.#definition = { ...definition, layout, code, tiers: [] };
    this.#graphs = layout.flatMap(({ kind, id }) => (callbackOf(kind) === 'predicates' ? id : []));
    this.run = fold(layout, this.facts);
  }

  goBackTo(facts: Fact[]): void {
    this.facts = facts;
    this.run = fold(this.#definition.layout, facts);
    this.inFlight = new Set(this.run.nodes.filter((node): node is StepState => node.isStep && node.flight !== 'none'));
  }

  /**
   * Delivers an event. Its first questions get the answers in `script`, and the rest get 0: a window is open, a
   * `choose` takes its first option. Returns the scripts that answer one of the rest otherwise. Following each in turn
   * reaches every combination just once.
   */
  deliver(event: Event, script: readonly number[]): number[][] {
    this.#script = script;
    this.#asked.clear();
    const { facts } = decide(this.run, event, { now: NOW_MS, definition: this.#definition, draining: false });
    for (const fact of facts) {
      this.facts.push(fact);
      const node = 'node' in fact ? findNode(this.run, fact.node) : undefined;
      if (!node?.isStep) continue;
      if (node.flight === 'none') this.inFlight.delete(node);
      else this.inFlight.add(node);
    }
    const questions = [...this.#asked.values()];
    return questions.flatMap(({ answers }, index) => {
      if (index < script.length) return [];
      const before = questions.slice(0, index).map(({ given }) => given);
      return Array.from({ length: answers - 1 }, (_, other) => [...before, other + 1]);
    });
  }

  /** The undecided graphs in which a member has been kept waiting for its window. */
  waitingGraphs(): GroupState[] {
    return this.#graphs.flatMap((index) => {
      const graph = this.run.statics[index];
      if (!graph || graph.isStep || graph.status !== 'active' || isDropped(graph) || graph.secure) return [];
      return graph.members.some((member) => member.isStep && member.status === 'idle' && member.wait) ? graph : [];
    });
  }

  /**
   * Elsewhere a window only makes a step slow or makes it fail, and both are tried anyway. But a graph's member that
   * waits is at `N`, where the predicates can see it.
   */
  #withWindow(node: number): StepCode {
    const window = () => {
      if (this.run.statics[node]?.status !== 'idle') return undefined;
      return this.#ask(node, 2) === 1 ? NOT_YET : undefined;
    };
    return Object.defineProperty({ ...bare }, 'window', { get: window });
  }

  #ask(node: number, answers: number): number {
    const question = this.#asked.get(node) ?? { answers, given: this.#script[this.#asked.size] ?? 0 };
    this.#asked.set(node, question);
    return question.given;
  }
}
