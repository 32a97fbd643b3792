import { fold } from '../core/apply.js';
import type { Fact, FactOf, Outcome } from '../core/facts.js';
import { needsOf } from '../core/outputs.js';
import { findNode, nodeAt, type NodeState, type RunState } from '../core/state.js';
import { present } from '../errors.js';
import { COMBINATORS, isLeafKind } from '../plan/kinds.js';
import type { LaidOut, Layout } from '../plan/layout.js';
import { decode, encodeUnlimited, type Encoded } from '../values/encoding.js';
import type { ErrorInfo } from '../values/error-info.js';
import { Hider, hiderOfCall } from './hider.js';

/** A hider that knows every value that a run holds. `facts` add those that it held once. */
export function hiderOfRun(marks: readonly string[], run: RunState, facts: readonly Fact[] = []): Hider {
  const hider = new Hider(marks);
  if (marks.length === 0) return hider;
  hider.learnEncoded(run.started.input, 'input');
  for (const node of run.nodes) {
    if (node.isStep) hider.learnEncoded(node.output ?? node.rejected, node.plan.name);
    else for (const name of namesOfState(run.layout, node.plan)) hider.learnEncoded(node.state, name);
    const { item } = node;
    if (item?.nodes[0] !== node) continue;
    for (const name of namesOfState(run.layout, item.group.plan)) hider.learnEncoded(item.value, name);
  }
  for (const { name, payload } of run.signals?.messages.values() ?? []) hider.learnEncoded(payload, name);
  for (const fact of facts) {
    if ('outcome' in fact && 'output' in fact.outcome) {
      hider.learnEncoded(fact.outcome.output, findNode(run, fact.node)?.plan.name);
    }
  }
  return hider;
}

/**
 * The names that a group's item or state goes by. A loop's state is a round's output too, and the marks of the step that
 * gave it must still hold once that round has been forgotten.
 */
function namesOfState(layout: Layout, group: LaidOut): (string | undefined)[] {
  const givers = ({ kind, name, members }: LaidOut): string[] => {
    const parts = !isLeafKind(kind) && COMBINATORS[kind].output === 'last' ? members.slice(-1) : members;
    return [...(name === undefined ? [] : [name]), ...parts.flatMap((id) => givers(present(layout[id], 'a member')))];
  };
  return group.kind === 'loop' ? givers(group) : [group.name];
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
export function hiddenRun(marks: readonly string[], state: RunState, facts: readonly Fact[]) {
  const hider = hiderOfRun(marks, state, facts);
  if (marks.length === 0) return { state, facts, hider };
  const shown = hiddenFacts(hider, state, facts);
  return { state: fold(state.layout, shown), facts: shown, hider };
}

export function hiddenProgress(hider: Hider, progress: Encoded): unknown {
  const value = decode(progress);
  return hider.learn(value).value(value);
}

/** What hides each kind of thing that a fact can hold. */
interface Masks {
  value(text: Encoded, name: string | undefined): Encoded;
  state(text: Encoded, loop: number): Encoded;
  text(text: string): string;
  /** Two tokens stay two, so that the copy folds as the run did. */
  token(token: string): string;
  error(error: ErrorInfo): ErrorInfo;
  outcome<Kind extends Outcome>(outcome: Kind, node: number): Kind;
  nameOf(node: number): string | undefined;
}

const holdsNothing = <Kind>(fact: Kind) => fact;
const holdsError = <Kind extends { error: ErrorInfo }>(fact: Kind, masks: Masks): Kind => ({
  ...fact,
  error: masks.error(fact.error),
});
const holdsState = <Kind extends { node: number; state: Encoded }>(fact: Kind, masks: Masks): Kind => ({
  ...fact,
  state: masks.state(fact.state, fact.node),
});
const holdsOutcome = <Kind extends { node: number; outcome: Outcome }>(fact: Kind, masks: Masks): Kind => ({
  ...fact,
  outcome: masks.outcome(fact.outcome, fact.node),
});

/** Every fact says here what it holds of a user's values, so that a new one cannot show them unasked. */
const HIDE: { readonly [Type in Fact['type']]: (fact: FactOf<Type>, masks: Masks) => FactOf<Type> } = {
  started: (fact, masks) => ({ ...fact, input: masks.value(fact.input, 'input') }),
  signalled: (fact, masks) => ({
    ...fact,
    payload: masks.value(fact.payload, fact.name),
    id: fact.id && masks.text(fact.id),
  }),
  woke: (fact, masks) => ({ ...fact, payload: fact.payload && masks.value(fact.payload, masks.nameOf(fact.node)) }),
  computed: (fact, masks) => ({ ...fact, output: masks.value(fact.output, masks.nameOf(fact.node)) }),
  undoing: (fact, masks) => ({ ...fact, cause: fact.cause && masks.error(fact.cause) }),
  round: holdsState,
  looped: holdsState,
  expanded: (fact, masks) => ({ ...fact, items: fact.items.map((item) => masks.value(item, masks.nameOf(fact.node))) }),
  waiting: (fact, masks) =>
    fact.on?.key === undefined ? fact : { ...fact, on: { ...fact.on, key: masks.text(fact.on.key) } },
  stuck: (fact, masks) => ({ ...fact, reason: fact.reason && masks.text(fact.reason) }),
  stopping: holdsError,
  aborting: holdsError,
  failed: holdsError,
  waived: holdsError,
  answered: holdsOutcome,
  late: holdsOutcome,
  completed: (fact, masks) => ({ ...holdsOutcome(fact, masks), token: masks.token(fact.token) }),
  resolved: holdsOutcome,
  committing: holdsNothing,
  ended: holdsNothing,
  began: holdsNothing,
  retried: holdsNothing,
  lacking: holdsNothing,
  window: holdsNothing,
  required: holdsNothing,
  dispatched: holdsNothing,
  queued: holdsNothing,
  claimed: holdsNothing,
  admitted: holdsNothing,
  accepted: holdsNothing,
  childNamed: holdsNothing,
  childCommitting: holdsNothing,
};

function hiddenFacts(hider: Hider, run: RunState, facts: readonly Fact[]): Fact[] {
  const tokens = new Map<string, string>();
  const masks: Masks = {
    token(token) {
      const shown = hider.text(token);
      if (shown !== token && !tokens.has(token)) tokens.set(token, `${shown} (${tokens.size + 1})`);
      return tokens.get(token) ?? token;
    },
    value: (text, name) => encodeUnlimited(hider.value(decode(text), name)),
    state: (text, loop) =>
      namesOfState(run.layout, nodeAt(run, loop).plan).reduce<Encoded>((shown, name) => masks.value(shown, name), text),
    text: (text) => hider.text(text),
    error: (error) => hider.error(error),
    nameOf: (node) => findNode(run, node)?.plan.name,
    outcome: (told, node) => ({
      ...told,
      ...('output' in told && told.output !== undefined && { output: masks.value(told.output, masks.nameOf(node)) }),
      ...('token' in told && { token: masks.token(told.token), clash: told.clash && hider.text(told.clash) }),
      ...('error' in told && told.error && { error: hider.error(told.error) }),
    }),
  };
  const hide = <Type extends Fact['type']>(type: Type, fact: FactOf<Type>) => HIDE[type](fact, masks);
  return facts.map((fact) => hide(fact.type, fact));
}
