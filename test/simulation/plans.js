import { isIrreversible } from './acceptable.js';
import { buildWorkflow } from './workflows.js';

const REVERSIBLE = [...Array(5).fill('compensatable'), 'prepared', 'prepared', 'prepared', 'read', 'notify'];
const ANY = [...REVERSIBLE, 'pivot', 'pivot', 'pivot', 'retriable', 'retriable', 'retriable'];
const COMBINATORS = [
  ...['sequence', 'sequence', 'sequence', 'parallel', 'parallel', 'firstOf', 'optional', 'race', 'atLeast', 'graph'],
  ...['choose', 'each', 'child', 'loop', 'loop', 'loop'],
];
const [MAX_NODES, MAX_COPIES] = [18, 48];

/**
 * A random workflow that `defineWorkflow` accepts, and its plan as plain data for the oracle. Unsafe plans are drawn
 * too, so if the safety check lets one through, the oracle sees it end half done.
 */
export function randomWorkflow(world, name, sites) {
  const { random } = world;
  for (;;) {
    const drawn = [];
    const template = draw(world, drawn, undefined, random.between(1, 3), ANY);
    if (drawn.length > MAX_NODES) continue;
    const nodes = [];
    const root = unroll(template, nodes, undefined, [], []);
    if (nodes.length > MAX_COPIES) continue;
    const deadline = random.chance(0.2) ? random.between(20, 3000) : undefined;
    try {
      return { root, nodes, deadline, workflow: buildWorkflow(template, { name, deadline, sites }) };
    } catch (error) {
      if (error.name !== 'UnsafePlanError') throw error;
    }
  }
}

/** Adds a node to the plan, as the next member of its parent. */
function add(nodes, parent, kind, fields) {
  const node = { id: nodes.length, kind, parent, of: [], ...fields };
  node.inside = (wanted) => parent?.kind === wanted || Boolean(parent?.inside(wanted));
  if (parent?.kind === 'sequence') node.previous = parent.of.at(-1);
  if (['choose', 'each', 'child', 'loop', 'compute', 'sleep', 'signal'].includes(kind)) node.label = kind + node.id;
  nodes.push(node);
  parent?.of.push(node);
  return node;
}

function draw(world, nodes, parent, depth, kinds) {
  const { random } = world;
  // Left to chance, little that is safe would follow an irreversible step, and less still that can be dropped there.
  if (parent?.kind === 'sequence' && isIrreversible(parent.of.at(-1) ?? {}) && random.chance(0.6)) {
    return draw(world, nodes, add(nodes, parent, 'optional'), 1, ['prepared', 'prepared', 'compensatable']).parent;
  }
  if (depth === 0 || (parent && random.chance(0.3))) {
    if (random.chance(0.04)) return mayBreak(world, add(nodes, parent, 'compute'), ['value']);
    const isInRound = parent.kind === 'loop' || parent.inside('loop');
    return random.chance(isInRound ? 0.25 : 0.1)
      ? drawWait(world, nodes, parent)
      : drawStep(world, nodes, parent, kinds);
  }

  const node = add(nodes, parent, random.pick(COMBINATORS));
  if (node.kind === 'loop') return drawLoop(world, nodes, node, depth, kinds);
  if (node.kind === 'each') Object.assign(node, { items: random.between(0, 4), concurrency: random.between(1, 3) });
  const dropsMembers = ['race', 'atLeast', 'graph'].includes(node.kind) && random.chance(0.97);
  for (let left = ['optional', 'each', 'child'].includes(node.kind) ? 1 : random.between(2, 3); left > 0; left--) {
    draw(world, nodes, node, depth - 1, dropsMembers ? REVERSIBLE : kinds);
  }
  if (node.kind === 'atLeast') node.count = random.between(1, node.of.length);
  if (node.kind === 'graph') Object.assign(node, drawGraph(random, node.of.length));
  return node;
}

/** A callback that is `broken` is so in every run whose number is odd. */
function mayBreak({ random }, node, callbacks) {
  if (!node.inside('child') && random.chance(0.15)) node.broken = random.pick(callbacks);
  return node;
}

/** A round ends with a step whose output is certain, from which the next can tell its index. */
function drawLoop(world, nodes, loop, depth, kinds) {
  const { random, unattended } = world;
  loop.rounds = random.pick([0, 1, 2, 3, 3, 4, 5, 7]);
  // Retention may forget a signal's id while its sender still repeats it.
  const mayBeCart = !unattended && !['each', 'loop', 'child'].some(loop.inside);
  if (mayBeCart && random.chance(0.25)) return drawCart(world, nodes, loop);
  mayBreak(world, loop, loop.rounds > 0 ? ['from', 'until', 'max', 'max'] : ['from', 'until']);
  if (random.chance(0.15)) {
    return drawStep(
      world,
      nodes,
      loop,
      kinds.filter((kind) => kind !== 'notify'),
    ).parent;
  }
  const round = add(nodes, loop, 'sequence');
  // Only a round that cannot fail may hold a pivot, and only past one are rounds with effects forgotten.
  const isOptional = random.chance(0.5);
  if (isOptional && kinds.includes('pivot') && random.chance(0.6))
    drawStep(world, nodes, add(nodes, round, 'optional'), ['pivot']);
  draw(world, nodes, isOptional ? add(nodes, round, 'optional') : round, depth - 1, kinds);
  add(nodes, round, 'compute');
  return loop;
}

/** A loop over a race of signals, whose state lists what each round saw. A member may work on its payload first. */
function drawCart(world, nodes, loop) {
  const { random } = world;
  Object.assign(loop, { isCart: true, rounds: random.between(2, 5), signals: [], mayWait: random.chance(0.35) });
  const round = add(nodes, loop, 'sequence');
  const race = add(nodes, round, 'race');
  for (let left = 2; left > 0; left--) {
    const member = random.chance(0.5) ? add(nodes, race, 'sequence') : race;
    const signal = add(nodes, member, 'signal', { isOfCart: true });
    loop.signals.push(signal.label);
    if (member === race) continue;
    const step = random.chance(0.5)
      ? drawStep(world, nodes, member, ['notify'])
      : drawStep(world, nodes, add(nodes, member, 'optional'), ['compensatable']);
    // A member that only waits lets younger payloads pass, and must give its own back.
    Object.assign(step, loop.mayWait ? { pends: true } : { window: undefined, pends: false });
    add(nodes, member, 'compute', { echoes: signal });
  }
  if (random.chance(0.4)) add(nodes, race, 'sleep', { duration: random.pick([1, 40, 400]) });
  add(nodes, round, 'compute', { cart: loop });
  return loop;
}

function drawWait({ random, start, unattended }, nodes, parent) {
  if (parent?.kind === 'child' || parent?.inside('child') || random.chance(0.3)) {
    return add(nodes, parent, 'sleep', { until: start + random.between(0, 3000) });
  }
  const byItem = unattended || random.chance(0.6);
  return add(nodes, parent, 'signal', { timeout: random.pick([undefined, 50, 1000]), byItem });
}

/**
 * The plan as the oracle sees it, in which an `each` or a loop has a copy of its plan for every item or round. A copy's
 * `name` or `label` has all its indexes. Its `local` name, by which the engine knows it, has those inside its own run.
 */
function unroll(template, nodes, parent, indexes, localIndexes) {
  const named = (name, list) => name && name + list.map((index) => `[${index}]`).join('');
  const node = { ...template, template, parent, place: parent?.of.length, of: [] };
  node.name = named(template.name, indexes);
  node.label = named(template.label, indexes);
  node.local = named(template.name ?? template.label, localIndexes);
  node.previous = template.previous && parent.of.at(-1);
  (template.copies ??= {})[indexes] = node;
  nodes.push(node);
  const copies = node.items ?? node.rounds;
  for (let index = 0; index < copies; index++)
    node.of.push(unroll(template.of[0], nodes, node, [...indexes, index], [...localIndexes, index]));
  for (const member of copies === undefined ? template.of : [])
    node.of.push(unroll(member, nodes, node, indexes, node.kind === 'child' ? [] : localIndexes));
  return node;
}

function drawStep({ random, start, load, pendingShare }, nodes, parent, kinds) {
  const kind = random.pick(kinds);
  const step = add(nodes, parent, kind, { attempts: random.between(1, 4) });
  step.name = `${kind[0]}${kind === 'pivot' ? 'v' : ''}${step.id}`;
  step.timeout = random.pick([200, 200, 700, 9000]);
  step.site = load.drawSite();
  step.resolves = kind === 'pivot' && random.chance(0.7);
  step.pends = kind !== 'read' && random.chance(pendingShare);
  if (random.chance(0.1)) {
    const from = start + random.between(0, 3000);
    const to = kind !== 'retriable' && random.chance(0.5) ? from + random.between(50, 3000) : undefined;
    const forms = ['value', 'value', 'value', 'callback', 'callback', step.inside('child') ? 'value' : 'broken'];
    step.window = { from, to, form: random.pick(forms) };
  }
  return step;
}

/** Each `when` asks how direct predecessors ended, so that the order, once passed, stays passed. */
function drawGraph(random, size) {
  const order = [];
  const when = Array.from({ length: size }, () => []);
  for (let later = 1; later < size; later++) {
    for (let earlier = 0; earlier < later; earlier++) {
      if (random.chance(0.5)) continue;
      order.push([earlier, later]);
      if (random.chance(0.6)) when[later].push([earlier, random.pick(['S', 'S', 'F'])]);
    }
  }
  const state = () => when.map(() => random.pick(['S', 'S', 'S', 'S', 'F', 'N', 'E'])).join('');
  return { order, when, accept: Array.from({ length: 6 }, state) };
}

export function describePlan(node) {
  const { attempts, timeout, resolves, pends, window } = node;
  if (node.name) {
    const options = { attempts, timeout, resolves: resolves || undefined, pends: pends || undefined, window };
    return `${node.name}:${node.kind}${JSON.stringify(options)}`;
  }
  const { label, until, duration, byItem, items, concurrency, rounds, broken, count, order, when, accept } = node;
  const options = {
    label,
    until,
    duration,
    timeout,
    byItem,
    items,
    concurrency,
    rounds,
    broken,
    count,
    order,
    when,
    accept,
  };
  return `${node.kind}${JSON.stringify(options).replace(/^\{\}$/, '')}(${node.of.map(describePlan).join(', ')})`;
}
