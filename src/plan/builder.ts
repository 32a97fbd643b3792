import { makeChild } from './child.js';
import { makeChoose } from './combinators/choose.js';
import { makeEach } from './combinators/each.js';
import { makeLoop } from './combinators/loop.js';
import { makeCompute } from './compute.js';
import { checkKey, checkName, declarationOf, type Declared, type PlanNode } from './node.js';
import { stepMaker } from './step.js';
import type { StepBuilder } from './step-types.js';
import { makeSignal, makeSleep } from './waits.js';

type Maker = (name: string, options: Record<string, unknown>, owner: string) => PlanNode;

const MAKERS: Readonly<Record<keyof StepBuilder<unknown>, Maker>> = {
  compensatable: stepMaker('compensatable'),
  prepared: stepMaker('prepared'),
  pivot: stepMaker('pivot'),
  retriable: stepMaker('retriable'),
  read: stepMaker('read'),
  notify: stepMaker('notify'),
  compute: makeCompute,
  sleep: makeSleep,
  signal: makeSignal,
  child: makeChild,
  choose: makeChoose,
  each: makeEach,
  loop: makeLoop,
};

/** The `step` that a plan is given. It notes in `made` every step that it makes. */
export function stepBuilder<Input>(made: Set<Declared>): StepBuilder<Input> {
  const methods = Object.entries(MAKERS).map(([kind, make]) => {
    const method = (name: string, options: Record<string, unknown>) => {
      checkName(name, `The name of a ${kind} step`);
      checkKey(name, `The name of a ${kind} step`);
      const node = make(name, options, `${kind} step "${name}"`);
      made.add(declarationOf(node, 'A step'));
      return node;
    };
    return [kind, method];
  });
  return Object.fromEntries(methods) as StepBuilder<Input>;
}
