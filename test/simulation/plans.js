import { z } from 'zod';
import * as amends from '../../dist/src/index.js';
import { isIrreversible } from './acceptable.js';

const REVERSIBLE = ['compensatable', 'compensatable', 'compensatable', 'prepared', 'prepared', 'read'];
const ANY = [...REVERSIBLE, 'pivot', 'pivot', 'retriable', 'retriable'];
const COMBINATORS = [
  'sequence',
  'sequence',
  'parallel',
  'parallel',
  'firstOf',
  'optional',
  'race',
  'atLeast',
  'graph',
  'choose',
  'each',
  'child',
];
const input = z.object({ n: z.number(), padding: z.string().optional() });

/**
 * A random workflow that `defineWorkflow` accepts, and its plan as plain data for the oracle. Unsafe plans are drawn
 * too, so if the safety check lets one through, the oracle sees it end half done.
 */
export function randomWorkflow(world, name, sites) {
  const { random } = world;
  for (;;) {
    const drawn = [];
    const template = draw(world, drawn, undefined, random.between(1, 3), ANY);
    if (drawn.length > 16) continue;
    const nodes = [];
    const root = unroll(template, nodes, undefined, '');
    const deadline = random.chance(0.2) ? random.between(20, 3000) : undefined;
    try {
      const plan = (step) => build(template, { step, sites, name, built: new Map() });
      return { root, nodes, deadline, workflow: amends.defineWorkflow({ name, input, deadline, plan }) };
    } catch (error) {
      if (error.name !== 'UnsafePlanError') throw error;
    }
  }
}

function draw(world, nodes, parent, depth, kinds) {
  const { random } = world;
  const node = { id: nodes.length, parent, place: parent?.of.length, of: [] };
  nodes.push(node);
  const inside = (kind) => parent?.kind === kind || Boolean(parent?.inside?.(kind));
  node.inside = inside;
  // Left to chance, little that is safe would follow an irreversible step, and less still that can be dropped there.
  if (parent?.kind === 'sequence' && isIrreversible(parent.of.at(-1) ?? {}) && random.chance(0.6)) {
    node.kind = 'optional';
    node.of.push(draw(world, nodes, node, 1, ['prepared', 'prepared', 'compensatable']));
    return node;
  }
  if (depth === 0 || (parent && random.chance(0.3))) {
    return Object.assign(node, random.chance(0.1) ? drawWait(world, node) : drawStep(world, node, kinds));
  }

  node.kind = random.pick(COMBINATORS);
  if (['each', 'child'].includes(node.kind) && inside('each')) node.kind = 'sequence';
  if (['choose', 'each', 'child'].includes(node.kind)) node.label = `${node.kind}${node.id}`;
  if (node.kind === 'each') Object.assign(node, { items: random.between(0, 4), concurrency: random.between(1, 3) });
  const dropsMembers = ['race', 'atLeast', 'graph'].includes(node.kind) && random.chance(0.97);
  for (let left = ['optional', 'each', 'child'].includes(node.kind) ? 1 : random.between(2, 3); left > 0; left--) {
    node.of.push(draw(world, nodes, node, depth - 1, dropsMembers ? REVERSIBLE : kinds));
  }
  if (node.kind === 'atLeast') node.count = random.between(1, node.of.length);
  if (node.kind === 'graph') Object.assign(node, drawGraph(random, node.of.length));
  return node;
}

function drawWait({ random, start, unattended }, { id, inside }) {
  if (unattended || inside('each') || inside('child') || random.chance(0.5)) {
    return { kind: 'sleep', label: `sleep${id}`, until: start + random.between(0, 3000) };
  }
  return { kind: 'signal', label: `signal${id}`, timeout: random.pick([undefined, 50, 1000]) };
}

/** The plan as the oracle sees it, in which an `each` has a copy of its plan for every item. */
function unroll(template, nodes, parent, index) {
  const suffix = index === '' ? '' : `[${index}]`;
  const node = { ...template, parent, place: parent?.of.length, of: [], name: template.name && template.name + suffix };
  node.needs = template.needs && parent.of.at(-1);
  node.index = index;
  (template.copies ??= {})[index] = node;
  nodes.push(node);
  if (node.kind !== 'each') for (const member of template.of) node.of.push(unroll(member, nodes, node, index));
  else for (let item = 0; item < node.items; item++) node.of.push(unroll(template.of[0], nodes, node, item));
  return node;
}

function drawStep({ random, start, load }, { id, parent, inside }, kinds) {
  const kind = random.pick(kinds);
  const step = { kind, name: `${kind[0]}${kind === 'pivot' ? 'v' : ''}${id}`, attempts: random.between(1, 4) };
  step.timeout = random.pick([200, 200, 700, 9000]);
  step.site = load.drawSite();
  step.resolves = kind === 'pivot' && random.chance(0.7);
  if (parent?.kind === 'sequence') step.needs = parent.of.at(-1);
  if (random.chance(0.1)) {
    const from = start + random.between(0, 3000);
    const to = kind !== 'retriable' && random.chance(0.5) ? from + random.between(50, 3000) : undefined;
    step.window = {
      from,
      to,
      form: random.pick(['value', 'value', 'value', 'callback', 'callback', inside('child') ? 'value' : 'broken']),
    };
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

function build(node, context) {
  const result = buildNode(node, context);
  context.built.set(node, result);
  return result;
}

function buildNode(node, context) {
  const { step, name } = context;
  const { kind, label, of } = node;
  const members = () => of.map((member) => build(member, context));
  switch (kind) {
    case 'sleep':
      return step.sleep(label, { until: new Date(node.until) });
    case 'signal':
      return step.signal(label, { payload: z.number(), timeout: node.timeout });
    case 'choose':
      return step.choose(label, { options: byKey(members()), pick: ({ input: { n } }) => `m${n % of.length}` });
    case 'each': {
      const over = () => Array.from({ length: node.items }, (_, item) => item);
      return step.each(label, {
        over,
        concurrency: node.concurrency,
        plan: (item) => build(of[0], { ...context, item }),
      });
    }
    case 'child': {
      const plan = (own) => build(of[0], { ...context, step: own });
      const workflow = amends.defineWorkflow({ name: `${name}-${label}`, input, plan });
      return step.child(label, { workflow, input: (parent) => parent.input });
    }
    default:
      return node.name ? buildStep(node, context) : buildCombinator(node, members());
  }
}

function buildStep(node, { step, sites, built, item }) {
  return step[node.kind](node.name, {
    ...sites.handlersOf(node),
    needs: { ...(node.needs && { previous: built.get(node.needs) }), ...(item && { item }) },
    retry: { attempts: node.attempts, delay: 20, maxDelay: 250 },
    timeout: node.timeout,
    site: node.site,
    window: node.window && buildWindow(node.window),
  });
}

function buildWindow({ from, to, form }) {
  const window = to === undefined ? amends.after(new Date(from)) : amends.between(new Date(from), new Date(to));
  if (form === 'value') return window;
  return ({ input: { n } }) => {
    if (form === 'broken' && n % 2 === 1) throw new Error('The window callback is broken.');
    return window;
  };
}

const byKey = (values) => Object.fromEntries(values.map((value, place) => [`m${place}`, value]));

function buildCombinator(node, members) {
  if (node.kind === 'atLeast') return amends.atLeast(node.count, ...members);
  if (node.kind !== 'graph') return amends[node.kind](...members);
  return amends.graph({
    steps: byKey(members),
    order: node.order.map((pair) => pair.map((place) => `m${place}`)),
    when: byKey(node.when.map((terms) => (x) => terms.every(([place, state]) => x[`m${place}`] === state))),
    accept: node.accept,
  });
}

export function describePlan(node) {
  if (node.name) {
    const { attempts, timeout, resolves, window } = node;
    return `${node.name}:${node.kind}${JSON.stringify({ attempts, timeout, resolves: resolves || undefined, window })}`;
  }
  const { label, until, timeout, concurrency, count, order, when, accept } = node;
  const options = JSON.stringify({ label, until, timeout, concurrency, count, order, when, accept }).replace(
    /^\{\}$/,
    '',
  );
  return `${node.kind}${options}(${node.of.map(describePlan).join(', ')})`;
}
