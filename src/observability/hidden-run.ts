import { fold } from '../core/apply.js';
import type { Fact, Outcome } from '../core/facts.js';
import { needsOf } from '../core/outputs.js';
import { findNode, type NodeState, type RunState } from '../core/state.js';
import { Hider, hiderOfCall } from './hider.js';
import { decode, encodeUnlimited, type Encoded } from '../values/encoding.js';
import type { Plans } from '../engine/plans.js';

/** A hider that knows every value that a run holds. `facts` add those that it held once. */
export function hiderOfRun(marks: readonly string[], run: RunState, facts: readonly Fact[] = []): Hider {
  const hider = new Hider(marks);
  if (marks.length === 0) return hider;
  hider.learnEncoded(run.started.input, 'input');
  for (const node of run.nodes) {
    if (node.isStep) hider.learnEncoded(node.output ?? node.rejected, node.plan.name);
    const { item } = node;
    if (item?.nodes[0] === node) hider.learnEncoded(item.value, item.each.plan.name);
  }
  for (const [name, { payloads }] of run.mailboxes ?? [])
    for (const payload of payloads) hider.learnEncoded(payload, name);
  for (const fact of facts) {
    if ('outcome' in fact && 'output' in fact.outcome) {
      hider.learnEncoded(fact.outcome.output, findNode(run, fact.node)?.plan.name);
    }
  }
  return hider;
}

/** A hider that knows what one step was given. Its cost does not grow with the run. */
export function hiderOfStep(marks: readonly string[], run: RunState, node: NodeState): Hider {
  if (marks.length === 0) return new Hider(marks);
  const given = {
    node: node.plan.id,
    input: run.started.input,
    needs: needsOf(run, node),
    output: node.isStep ? node.output : undefined,
  };
  return hiderOfCall(marks, run.layout, given);
}

/**
 * A copy of a run to show to people. Whatever is worked out from it, be it a result, a history or a reason, holds
 * nothing that is hidden. It needs no definition.
 */
export function hiddenRun(plans: Plans, state: RunState, facts: readonly Fact[]) {
  const marks = plans.marks(state.started);
  const hider = hiderOfRun(marks, state, facts);
  if (marks.length === 0) return { state, facts, hider };
  const shown = hiddenFacts(hider, state, facts);
  return { state: fold(state.layout, shown), facts: shown, hider };
}

/** For a text about a run, such as the reason in its summary, which may quote an error. */
export function hiddenText(plans: Plans, state: RunState, text: string): string {
  return hiderOfRun(plans.marks(state.started), state).text(text);
}

export function hiddenProgress(hider: Hider, progress: Encoded): unknown {
  const value = decode(progress);
  return hider.learn(value).value(value);
}

function hiddenFacts(hider: Hider, run: RunState, facts: readonly Fact[]): Fact[] {
  const value = (text: Encoded, name: string | undefined) => encodeUnlimited(hider.value(decode(text), name));
  const nameOf = (node: number) => findNode(run, node)?.plan.name;
  const outcome = <Kind extends Outcome>(told: Kind, node: number): Kind => ({
    ...told,
    ...('output' in told && told.output !== undefined && { output: value(told.output, nameOf(node)) }),
    ...('error' in told && told.error && { error: hider.error(told.error) }),
  });
  return facts.map((fact): Fact => {
    switch (fact.type) {
      case 'started':
        return { ...fact, input: value(fact.input, 'input') };
      case 'signalled':
        return { ...fact, payload: value(fact.payload, fact.name) };
      case 'expanded':
        return { ...fact, items: fact.items.map((item) => value(item, nameOf(fact.node))) };
      case 'waiting':
        return fact.on?.key === undefined ? fact : { ...fact, on: { ...fact.on, key: hider.text(fact.on.key) } };
      case 'stuck':
        return { ...fact, reason: fact.reason && hider.text(fact.reason) };
      default:
        if ('outcome' in fact) return { ...fact, outcome: outcome(fact.outcome, fact.node) } as Fact;
        return 'error' in fact ? { ...fact, error: hider.error(fact.error) } : fact;
    }
  });
}
