// What the design says a plan may end with, worked out from the plan's data alone.

export const stepsOf = (node) => (node.steps ??= node.name ? [node] : node.of.flatMap(stepsOf));

export const isIrreversible = (step) => step.kind === 'pivot' || step.kind === 'retriable';

/** Whether a callback of the node throws in this run, or its loop outlasts its `max`. */
export const isBroken = (node, run) => (node.broken !== undefined || node.window?.form === 'broken') && run.n % 2 === 1;

/** Whether these effects, and no others in the node, are one way for it to succeed. */
export function isWhole(node, ledger, run) {
  if (node.kind === 'notify') return ledger.get(node).answered || mayGiveUp(node, run);
  if (node.broken && isBroken(node, run)) return false;
  if (node.name) return node.kind === 'read' ? ledger.get(node).answered : ledger.get(node).stands;
  const whole = (member) => isWhole(member, ledger, run);
  const empty = (member) => stepsOf(member).every((step) => !ledger.get(step).stands);
  switch (node.kind) {
    case 'sequence':
    case 'parallel':
    case 'each':
    case 'loop':
    case 'compute':
    case 'child':
      return node.of.every(whole);
    case 'sleep':
      return node.until === undefined || run.hasCome(node.until);
    case 'signal':
      return run.signalled.has(node.byItem ? node.label : node.template.label);
    case 'choose':
      return node.of.every((option) => (option.place === run.n % node.of.length ? whole(option) : empty(option)));
    case 'firstOf':
    case 'race':
      return node.of.some((winner) => whole(winner) && node.of.every((other) => other === winner || empty(other)));
    case 'optional':
      return whole(node.of[0]) || empty(node.of[0]);
    case 'atLeast':
      return node.of.every((member) => whole(member) || empty(member)) && node.of.filter(whole).length >= node.count;
    case 'graph':
      return node.accept.some((state) =>
        node.of.every((member, at) => (state[at] === 'S' ? whole(member) : empty(member))),
      );
  }
}

/** Whether a step has had any reason to fail. */
export function mayGiveUp(step, run) {
  return run.ledger.get(step).troubled || run.mayLoseTasks || isBroken(step, run) || step.window?.to !== undefined;
}

/** Whether a node that has succeeded may have this output. Any will do where the plan leaves it open. */
export function mayGive(node, run, output) {
  if (node.name)
    return (
      output === `${run.id}/${node.name}` || (node.kind === 'notify' && output === undefined && mayGiveUp(node, run))
    );
  if (node.isCart) return output.round === node.rounds;
  if (node.kind === 'loop' && node.rounds === 0) return output === `${run.n}/first`;
  if (node.kind === 'loop' || node.kind === 'sequence') return mayGive(node.of.at(-1), run, output);
  if (node.kind === 'compute') return Boolean(node.echoes) || output === `${run.n}/${node.label}`;
  return !node.byItem || output === node.label;
}

/** Whether a node is in a round that its loop need not remember. */
export function mayBeForgotten({ parent, place }, roundsKept) {
  if (!parent) return false;
  return (parent.kind === 'loop' && place < parent.rounds - roundsKept) || mayBeForgotten(parent, roundsKept);
}

/** Whether the failure of one node can get another dropped. Only an `optional` is sure to contain it. */
export function mayDrop(failed, other) {
  for (let node = failed; node.kind !== 'optional'; node = node.parent) if (holds(node, other)) return true;
  return false;
}

const holds = (group, node) => node !== undefined && (node === group || holds(group, node.parent));

export const isInOrder = ({ kind }) => kind === 'sequence' || kind === 'loop';

/** The members, of every combinator around a step, for which `related(combinator, the step's place, their place)`. */
export function relativesOf(step, related) {
  const found = [];
  for (let node = step; node.parent; node = node.parent) {
    const { parent, place } = node;
    found.push(...parent.of.filter((member) => related(parent, place, member.place)));
  }
  return found;
}

/** Whether one member of a combinator comes before another. */
export function leadsTo(node, earlier, later) {
  if (isInOrder(node)) return earlier < later;
  if (node.kind !== 'graph') return false;
  return node.order.some(([from, to]) => from === earlier && (to === later || leadsTo(node, to, later)));
}

/** Whether the run cannot commit without the step. */
export function isVital(node) {
  return (
    !node.parent ||
    (['sequence', 'parallel', 'each', 'loop', 'child', 'choose'].includes(node.parent.kind) && isVital(node.parent))
  );
}

/** The innermost combinator of a kind around a node. */
export function around({ parent }, kind) {
  return parent && (parent.kind === kind ? parent : around(parent, kind));
}
