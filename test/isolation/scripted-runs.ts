import { defineWorkflow, Refusal, sequence } from 'amends';
import { domain } from 'amends/isolation';
import { expect } from 'vitest';
import { z } from 'zod';
import { virtualEngine } from '../support/virtual-engine.js';

const KINDS = { r: 'read', w: 'compensatable', p: 'pivot', t: 'retriable', h: 'prepared' };

/** `x` is a compensatable step at the site x, `r:x.a` a read of its key a, and `take=x` a step with a name of its own. */
function parse(text) {
  const [, name, kind = 'w', site, key] = /^(?:(\w+)=)?(?:(\w):)?(\w+)(?:\.(\w+))?$/.exec(text);
  return { name: name ?? site, kind: KINDS[kind], site, key };
}

/**
 * One run of each of these plans on a real engine, started in this order, in which each step and each compensation asks
 * only when the test says so. With `restarts`, the engine is closed and opened again after every event.
 */
export async function scriptedRuns(policy, plans, { restarts = false, outside = [] } = {}) {
  const steps = Object.fromEntries(Object.entries(plans).map(([run, plan]) => [run, plan.split(' ').map(parse)]));
  const sites = Object.values(steps).flatMap((plan) =>
    plan.flatMap(({ site }) => (outside.includes(site) ? [] : site)),
  );
  const isolate = policy && domain('test', { sites, policy });
  const calls = new Set();
  const answers = new Map();
  const answerTo = (call) => {
    if (!answers.has(call)) {
      const answer = {};
      answers.set(call, Object.assign(answer, { given: new Promise((resolve) => (answer.give = resolve)) }));
    }
    return answers.get(call);
  };
  const handler = (call) => async () => {
    calls.add(call);
    const how = await answerTo(call).given;
    if (how === 'done') return;
    answers.delete(call);
    calls.delete(call);
    throw how === 'refused' ? new Refusal('No.') : new Error('The line went dead.');
  };

  const nodesOf = (step, run, { name, kind, site, key }) => {
    const forward = handler(`${run}+${name}`);
    const handlers = {
      compensatable: { run: forward, compensate: handler(`${run}-${name}`) },
      prepared: { prepare: forward, commit: () => undefined, abort: () => undefined },
    }[kind] ?? { run: forward };
    const retry = { delay: '1h', maxDelay: '1h' };
    return [
      step.signal(`before ${name}`, { payload: z.undefined() }),
      step[kind](name, { site, touches: key && (() => [key]), retry, timeout: '1 day', ...handlers }),
      // Its compensation holds back that of the step.
      ...(kind === 'compensatable'
        ? [step.compensatable(`after ${name}`, { run: () => undefined, compensate: handler(`${run}~${name}`) })]
        : []),
    ];
  };
  const workflows = Object.entries(steps).map(([run, plan]) =>
    defineWorkflow({
      name: run,
      input: z.undefined(),
      isolate,
      plan: (step) =>
        sequence(...plan.flatMap((one) => nodesOf(step, run, one)), step.signal('end', { payload: z.undefined() })),
    }),
  );

  const rig = virtualEngine('2030-01-01T00:00:00Z', workflows);
  await rig.open();
  for (const workflow of workflows) await rig.start(workflow, undefined, { id: workflow.name });
  const on = async (run, act) => {
    const answer = await rig.settle(act(rig.engine.run(run)));
    await rig.pass(1);
    return answer;
  };
  const asked = new Set();
  const ask = async (run, sign, name) => {
    if (sign === '-') answerTo(`${run}~${name}`).give('done');
    else if (!asked.has(run + name)) await on(run, (handle) => handle.signal(`before ${name}`));
    else if (!calls.has(`${run}+${name}`)) await on(run, (handle) => handle.retry().catch(() => undefined));
    asked.add(run + name);
    await rig.pass(1);
  };
  const verdict = async (run, sign, name) => {
    if (calls.has(run + sign + name)) return 'admit';
    const history = await on(run, (handle) => handle.history());
    if (sign === '+' && history.some(({ type }) => type === 'aborting')) return 'abort';
    return `wait ${history.findLast((entry) => entry.step === name && entry.on)?.on.run}`;
  };
  const restart = async () => {
    await rig.close();
    await rig.open();
    // A call that was cut off is unknown, and would be made again only in an hour.
    for (const run of Object.keys(plans)) {
      const { reason = '' } = (await rig.settle(rig.engine.list())).find(({ id }) => id === run);
      if (reason.includes('AbortError')) await on(run, (handle) => handle.retry());
    }
  };

  return {
    rig,
    result: (run) => on(run, (handle) => handle.result()),
    /**
     * `A+x` is a step that is admitted and done, `A!x` refused, `A%x` unknown, `A-x` compensated, and `A.` lets the run
     * end. `A?x` and `A?-x` only ask, and the verdicts on those are returned.
     */
    async play(events) {
      const verdicts = [];
      for (const event of events.split(' ')) {
        const [, run, type, name] = /^(\w+)(\?-|[?+!%.-])(\w*)$/.exec(event);
        const sign = type.endsWith('-') ? '-' : '+';
        if (type === '.') await on(run, (handle) => handle.signal('end'));
        else {
          await ask(run, sign, name);
          if (type.startsWith('?')) verdicts.push(await verdict(run, sign, name));
          else {
            expect(`${event}: ${await verdict(run, sign, name)}`).toBe(`${event}: admit`);
            answerTo(run + sign + name).give({ '!': 'refused', '%': 'unknown' }[type] ?? 'done');
            await rig.pass(1);
          }
        }
        if (restarts && !type.startsWith('?')) await restart();
      }
      return verdicts.join(', ');
    },
  };
}
