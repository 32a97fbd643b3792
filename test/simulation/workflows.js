// Makes a real workflow of a plan that `plans.js` has drawn.

import { z } from 'zod';
import * as amends from '../../dist/src/index.js';

/** `at` holds the indexes of the items and rounds around a child's step. */
const input = z.object({ n: z.number(), padding: z.string().optional(), at: z.array(z.number()).optional() });
const cartState = z.object({
  round: z.number(),
  seen: z.array(z.number().nullable()),
  sent: z.array(z.number()),
  mayWait: z.boolean(),
});

export function buildWorkflow(template, { name, deadline, sites }) {
  const plan = (step) => build(template, { step, sites, name, built: new Map(), scopes: [] });
  return amends.defineWorkflow({ name, input, deadline, plan });
}

/** Which copy of its node a handler or callback is called for. It is told only by the items and states in its needs. */
export function indexesOf({ input: { at = [] }, needs }) {
  const indexes = [...at];
  for (let depth = 0; `scope${depth}` in needs; depth++) indexes.push(indexOf(needs[`scope${depth}`]));
  return indexes;
}

/** An item is its index. A state is a cart's, or else the output of the last round, which ends with that round's index. */
function indexOf(value) {
  if (typeof value !== 'string') return value.round ?? value;
  return Number(/\[(\d+)\]$/.exec(value)?.[1] ?? -1) + 1;
}

function build(node, context) {
  const result = buildNode(node, context);
  context.built.set(node, result);
  return result;
}

function needsOf(node, { built, scopes }) {
  const previous = node.echoes ?? node.previous;
  const needs = Object.fromEntries(scopes.map((scope, depth) => [`scope${depth}`, scope]));
  return previous ? { ...needs, previous: built.get(previous) } : needs;
}

function buildNode(node, context) {
  const { step, name, scopes } = context;
  const { kind, label, of } = node;
  const needs = needsOf(node, context);
  const members = () => of.map((member) => build(member, context));
  const copy = (scope) => build(of[0], { ...context, scopes: [...scopes, scope] });
  switch (kind) {
    case 'sleep':
      return step.sleep(label, node.until ? { until: new Date(node.until) } : { duration: () => node.duration });
    case 'signal': {
      const timeout = node.byItem && node.timeout ? () => node.timeout : node.timeout;
      return step.signal(label, { needs, payload: node.isOfCart ? z.number() : z.string(), timeout });
    }
    case 'compute':
      return step.compute(label, { needs, value: (given) => compute(node, given, context) });
    case 'choose':
      return step.choose(label, { options: byKey(members()), pick: ({ input: { n } }) => `m${n % of.length}` });
    case 'each': {
      const over = () => Array.from({ length: node.items }, (_, item) => item);
      return step.each(label, { over, concurrency: node.concurrency, plan: copy });
    }
    case 'loop':
      return step.loop(label, { ...(node.isCart ? cartOptions(node) : loopOptions(node, context)), plan: copy });
    case 'child': {
      const plan = (own) => build(of[0], { ...context, step: own, scopes: [] });
      const workflow = amends.defineWorkflow({ name: `${name}-${label}`, input, plan });
      return step.child(label, { workflow, needs, input: (parent) => ({ ...parent.input, at: indexesOf(parent) }) });
    }
    default:
      return node.name ? buildStep(node, needs, context) : buildCombinator(node, members());
  }
}

function breakIfOdd(node, callback, n) {
  if (node.broken === callback && n % 2 === 1) throw new Error(`The ${callback} callback is broken.`);
}

function compute(node, given, { sites }) {
  const { input, needs } = given;
  breakIfOdd(node, 'value', input.n);
  if (node.echoes) return needs.previous;
  const copy = node.copies[indexesOf(given)];
  sites.oracle.signals.passedOn(copy.previous, needs.previous);
  if (!node.cart) return `${input.n}/${copy.label}`;
  const { round, seen, sent } = needs.scope0;
  const acknowledged = sites.oracle.runs.get(`run${input.n}`).sentToCart.get(node.cart.label) ?? 0;
  return { ...needs.scope0, round: round + 1, seen: [...seen, needs.previous ?? null], sent: [...sent, acknowledged] };
}

/** `seen` has each round's payload, or null for a sleep. `sent` has how many had been acknowledged as each round began. */
function cartOptions({ rounds, mayWait }) {
  return {
    state: cartState,
    from: () => ({ round: 0, seen: [], sent: [0], mayWait }),
    until: ({ round }) => round === rounds,
  };
}

function loopOptions(node, { sites }) {
  return {
    max: node.broken === 'max' ? node.rounds : Infinity,
    from({ input: { n } }) {
      breakIfOdd(node, 'from', n);
      return `${n}/first`;
    },
    until(state) {
      if (indexOf(state) < node.rounds) return false;
      const [owner] = state.split('/');
      const n = sites.oracle.runs.get(owner)?.n ?? Number(owner);
      breakIfOdd(node, 'until', n);
      return node.broken !== 'max' || n % 2 === 0;
    },
  };
}

function buildStep(node, needs, { step, sites }) {
  return step[node.kind](node.name, {
    ...sites.handlersOf(node),
    needs,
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
