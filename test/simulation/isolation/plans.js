import { z } from 'zod';
import { atLeast, defineWorkflow, firstOf, optional, parallel, race, sequence } from '../../../dist/src/index.js';

const GROUPS = { sequence, parallel, firstOf, race, optional, atLeast: (...members) => atLeast(1, ...members) };
const input = z.object({ run: z.string(), keys: z.array(z.string()) });
const retry = { attempts: 3, delay: 5, maxDelay: 40 };

/** A plan as plain data. About half are as the papers have them, with one step at each site and no alternatives. */
export function drawPlan(random, sites) {
  const regular = random.chance(0.5);
  const prepares = random.chance(0.15);
  const unused = [...sites];
  let count = 0;
  const step = (kind) => {
    const fresh = unused.length > 0 && (regular || random.chance(0.6));
    const site = fresh
      ? unused.splice(random.between(0, unused.length - 1), 1)[0]
      : regular
        ? undefined
        : random.pick(sites);
    const keys = random.pick([[0], [0], [1], [0, 1], undefined]);
    const elsewhere = site === undefined || (count > 1 && random.chance(0.08));
    return {
      kind,
      name: `s${count++}`,
      site: elsewhere ? undefined : site,
      keys,
      timeout: random.pick([150, 8000, 8000]),
    };
  };
  const reversible = () =>
    random.chance(0.12)
      ? step('notify')
      : step(random.pick(['compensatable', 'compensatable', 'read', prepares ? 'prepared' : 'compensatable']));
  const loop = (member) => ({ kind: 'loop', name: `g${count++}`, rounds: random.between(2, 4), members: [member] });
  const node = (depth) => {
    if (depth === 0 || random.chance(0.45)) return reversible();
    const kinds = [
      'firstOf',
      'firstOf',
      'race',
      'optional',
      'atLeast',
      'each',
      'loop',
      'child',
      'choose',
      'sequence',
      'parallel',
    ];
    const kind = random.pick(regular ? ['sequence', 'parallel'] : kinds);
    if (kind === 'loop') return loop(node(depth - 1));
    const size = ['optional', 'each', 'child'].includes(kind) ? 1 : 2;
    return { kind, name: `g${count++}`, members: Array.from({ length: size }, () => node(depth - 1)) };
  };

  const members = [node(regular ? 1 : 2), ...(random.chance(0.6) ? [reversible()] : [])];
  const ending = [];
  if (random.chance(0.4)) {
    ending.push(
      regular || random.chance(0.7) ? step('pivot') : { kind: 'firstOf', members: [step('pivot'), step('pivot')] },
    );
  }
  while (ending.length < 3 && random.chance(0.3)) ending.push(step('retriable'));
  if (ending.length > 0 && random.chance(0.2)) {
    const notice = step('notify');
    ending.push(random.chance(0.7) ? notice : { kind: 'parallel', members: [ending.pop(), notice] });
  }
  if (!regular && ending.length > 0 && random.chance(0.2)) {
    members.push({
      kind: 'child',
      name: `g${count++}`,
      members: [{ kind: 'sequence', members: [reversible(), ...ending.splice(0)] }],
    });
  }
  if (!regular && ending.length > 0 && random.chance(0.2)) ending.push({ kind: 'optional', members: [node(1)] });
  // Only past the point of no return are a loop's effects final, and so forgotten.
  if (!regular && ending.length > 0 && random.chance(0.3)) {
    const attempt = { kind: 'optional', members: [random.chance(0.5) ? step('pivot') : node(1)] };
    ending.push(loop({ kind: 'sequence', members: [attempt, step(random.pick(['retriable', 'notify']))] }));
  }
  // Some runs are past aborting from their first step.
  if (random.chance(0.05)) return { kind: 'sequence', members: [step('retriable'), step('retriable')] };
  return { kind: 'sequence', members: [...members, ...ending] };
}

export const stepsOf = (plan) => (plan.members ? plan.members.flatMap(stepsOf) : [plan]);

export const describe = ({ kind, name, site, keys, members }) =>
  members ? `${kind}(${members.map(describe).join(', ')})` : `${name}:${kind}@${site ?? '-'}${keys ? `[${keys}]` : ''}`;

/** Throws if a domain cannot protect the plan. */
export function define(name, plan, domains, sites) {
  const used = stepsOf(plan).map(({ site }) => site);
  const build = (step, node) => {
    const { kind, members } = node;
    const built = () => members.map((member) => build(step, member));
    if (GROUPS[kind]) return GROUPS[kind](...built());
    if (kind === 'each') return step.each(node.name, { over: () => [0, 1], plan: () => built()[0] });
    if (kind === 'loop') {
      const next = (round) =>
        step.compute(`${node.name}+`, { needs: { round }, value: ({ needs }) => needs.round + 1 });
      return step.loop(node.name, {
        from: () => 0,
        until: (round) => round === node.rounds,
        plan: (round) => sequence(built()[0], next(round)),
      });
    }
    if (kind === 'choose') {
      const [a, b] = built();
      return step.choose(node.name, { pick: ({ input }) => (input.keys[0] === 'k0' ? 'a' : 'b'), options: { a, b } });
    }
    if (kind === 'child') {
      const workflow = define(`${name}.${node.name}`, members[0], domains, sites);
      return step.child(node.name, { workflow, input: ({ input }) => input });
    }
    const touches = node.site && node.keys && (({ input }) => node.keys.map((place) => input.keys[place]));
    return step[kind](node.name, { site: node.site, touches, retry, timeout: node.timeout, ...sites.handlersOf(node) });
  };
  const isolate = domains.filter((domain) => domain.sites.some((site) => used.includes(site)));
  return defineWorkflow({ name, input, isolate, plan: (step) => build(step, plan) });
}
