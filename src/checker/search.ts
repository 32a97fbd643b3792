import type { Event } from '../core/events.js';
import type { Fact } from '../core/facts.js';
import type { NodeState, RunState } from '../core/state.js';
import type { Definition } from '../plan/workflow.js';
import { ModelRun, start } from './model-run.js';
import { transitionsOf, progress, type Possibilities } from './transitions.js';

/** In nodes looked at and facts folded, and not in time, so that every machine gives the same report. */
const MAX_COST = 5_000_000;
const DECISION_COST = 20;

export interface SearchOptions extends Possibilities {
  /** Called with each run that has gone as far as it can. It returns false to stop the search. */
  onEnd(run: RunState): boolean;
}

/** A transition that was not taken, from the point at which a run had `length` facts. */
interface Fork {
  facts: readonly Fact[];
  length: number;
  event: Event;
  /** Which windows are closed during the transition, and which options are picked. */
  script: readonly number[];
}

/** Takes a plan down every path, those with the fewest failures first. Returns whether it got to the end of them. */
export function search(definition: Definition, options: SearchOptions): boolean {
  const model = new ModelRun(definition);
  const size = definition.layout.length;
  // A graph's predicates see all its members at each decision.
  const decisionCost = definition.layout.reduce((sum, { keys }) => sum + (keys?.length ?? 0), DECISION_COST);
  const forks: Fork[] = [{ facts: [start], length: 1, event: { type: 'resume' }, script: [] }];
  const seen = new Set<string>();
  let spent = 0;

  /** Follows one path, and notes the others that leave it. Returns false if it was abandoned or joined a known one. */
  const follow = (fork: Fork): boolean => {
    model.goBackTo(fork.facts.slice(0, fork.length));
    spent += size + fork.length;
    const { facts, run, inFlight } = model;
    for (let { event, script } = fork; spent < 2 * MAX_COST; script = []) {
      const { length } = facts;
      for (const other of model.deliver(event, script)) forks.push({ facts, length, event, script: other });
      spent += decisionCost;

      // With the budget gone, the path at hand is still finished, so that the largest plan has one ending to show.
      const [first] = inFlight;
      const transitions = spent >= MAX_COST && first ? [progress(first)] : transitionsOf(model, options);
      const [next, ...others] = transitions;
      if (spent < MAX_COST && (inFlight.size > 1 || model.waitingGraphs().length > 0)) {
        spent += size;
        if (seen.size === seen.add(signatureOf(run)).size) return false;
      }
      if (!next) return true;
      for (const other of others) forks.push({ facts, length: facts.length, event: other, script: [] });
      spent += transitions.length;
      event = next;
    }
    return false;
  };

  // The list grows as it is worked through.
  for (const fork of forks) {
    if (follow(fork) && !options.onEnd(model.run)) return false;
    if (spent >= MAX_COST) return false;
  }
  return true;
}

/** The same for two runs that have the same futures. */
function signatureOf({ commitDecision, error, nodes }: RunState): string {
  return `${commitDecision} ${error?.name ?? ''} ${error?.message ?? ''} ${nodes.map(nodeSignature).join('')}`;
}

function nodeSignature(node: NodeState): string {
  const common = node.status.charAt(0) + node.undo + (node.secure ? 's' : '');
  if (!node.isStep) return `${common},`;
  return `${common}${node.task}${node.flight.charAt(0)}${node.effect.charAt(0)}${node.wait ? 'w' : ''},`;
}
