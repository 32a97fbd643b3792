import {
  after,
  defineWorkflow,
  graph,
  optional,
  race,
  sequence,
  type PlanNode,
  type StepBuilder,
  type Workflow,
} from 'amends';
import { expect, test, vi } from 'vitest';
import { z } from 'zod';
import { findEndings } from '../../src/checker/endings.js';
import { examineGraphs } from '../../src/checker/graphs.js';
import { renderAssumptions, renderEndings } from '../../src/cli/render/endings.js';
import { renderMermaid } from '../../src/cli/render/mermaid.js';
import { renderWorkflow } from '../../src/cli/render/plan.js';
import { definitionOf } from '../../src/plan/workflow.js';
import { approval, observableSteps } from '../testing/observable-steps.js';
import { broken, fine, flow } from '../testing/flow.js';

const { hold, ship, lines } = observableSteps();
const plain = (_colour: unknown, text: string) => text;

function endingsOf(workflow: Workflow): string[] {
  const found = findEndings(definitionOf(workflow));
  expect(found.complete).toBe(true);
  return renderEndings(found, plain)
    .filter((line) => line.startsWith(' '))
    .map((line) => line.trim());
}

const billing = defineWorkflow({
  name: 'billing',
  input: z.unknown(),
  plan: (step) => step.pivot('pay', { run: fine }),
});

test('every option of a choose is followed', () => {
  const workflow = flow((step) =>
    step.choose('size', { pick: broken, options: { s: hold(step, 'a'), m: hold(step, 'b'), l: hold(step, 'c') } }),
  );
  expect(endingsOf(workflow)).toEqual([
    'size picks s; nothing fails: keeps a',
    'size picks m; nothing fails: keeps b',
    'size picks l; nothing fails: keeps c',
    'size picks s; a fails: undoes nothing',
    'size picks m; b fails: undoes nothing',
    'size picks l; c fails: undoes nothing',
    'cancelled, or past a deadline: undoes what has run of a, b, c',
  ]);
});

test('an each has two items', () => {
  expect(endingsOf(flow((step) => lines(step, 50))).sort()).toEqual([
    'cancelled, or past a deadline: undoes what has run of reserve[0], reserve[1]',
    'nothing fails: keeps reserve[0], reserve[1]',
    'reserve[0] fails: undoes reserve[1]',
    'reserve[1] fails: undoes reserve[0]',
  ]);
});

test('each item picks for itself, and no callback is called', () => {
  const callback = vi.fn(broken);
  const options = (step: StepBuilder<unknown>) => ({
    wait: step.sleep('nap', { duration: callback }),
    go: step.child('ship', { workflow: observableSteps().shipping, input: callback }),
  });
  const workflow = flow((step) =>
    step.each('all', { over: callback, plan: () => step.choose('how', { pick: callback, options: options(step) }) }),
  );
  const endings = endingsOf(workflow);
  expect(endings.filter((ending) => ending.includes('nothing fails'))).toHaveLength(4);
  expect(endings).toContain('how[0] picks wait, how[1] picks go; nothing fails: keeps ship[1]');
  expect(callback).not.toHaveBeenCalled();
});

test('a signal fails only by its timeout, and a run can be cancelled while it waits', () => {
  const waiting = (timeout?: string) => flow((step) => sequence(hold(step, 'seat'), approval(step, timeout)));
  const always = ['nothing fails: keeps seat', 'seat fails: undoes nothing'];
  const cancelled = 'cancelled, or past a deadline: undoes seat';
  expect(endingsOf(waiting())).toEqual([...always, cancelled]);
  expect(endingsOf(waiting('1h'))).toEqual([...always, 'approval times out: undoes seat', cancelled]);
});

test('a sleep can win or lose a race', () => {
  const endings = endingsOf(flow((step) => race(hold(step, 'bid'), step.sleep('limit', { duration: '1h' }))));
  expect(endings).toContain('nothing fails: keeps bid');
  expect(endings).toContain('nothing fails: keeps nothing; undoes bid');
});

test('a child counts as one step, and is never in doubt', () => {
  const workflow = flow((step) => sequence(ship(step), step.child('bill', { workflow: billing, input: null })));
  expect(endingsOf(workflow)).toEqual([
    'nothing fails: keeps ship, bill',
    'ship fails: undoes nothing',
    'bill fails: undoes ship',
    'cancelled, or past a deadline: undoes ship',
  ]);
});

test.each<[string, (step: StepBuilder<unknown>, node: PlanNode) => PlanNode, string]>([
  ['inside', (step, node) => step.each('all', { over: broken, plan: () => node }), 'keeps early[0], late[1]'],
  ['after', (step, node) => sequence(lines(step, 1), node), 'keeps reserve[0], reserve[1], late'],
])('a graph %s an each sees its windows, and is examined once', (_where, around, kept) => {
  const workflow = flow((step) => {
    const early = step.compensatable('early', { window: after('08:00'), run: fine, compensate: fine });
    const steps = { early, late: hold(step, 'late'), never: approval(step) };
    return around(step, graph({ steps, when: { never: () => false }, accept: ['SEN', 'NSN'] }));
  });
  expect(endingsOf(workflow).join('\n')).toContain(`nothing fails: ${kept}`);
  expect(examineGraphs(definitionOf(workflow))).toMatchObject([{ neverStart: ['never'], neverReached: [] }]);
});

test('deeply nested eaches do not double without end', () => {
  const nest = (step: StepBuilder<unknown>, depth: number): PlanNode =>
    depth === 0 ? hold(step, 'x') : step.each(`e${depth}`, { over: broken, plan: () => nest(step, depth - 1) });
  expect(findEndings(definitionOf(flow((step) => nest(step, 40)))).endings[0]?.kept).toHaveLength(8);
});

const everything = definitionOf(
  flow((step) =>
    sequence(
      lines(step, 1),
      step.choose('how', {
        pick: broken,
        options: { ask: approval(step, '1h'), wait: step.sleep('nap', { duration: 1 }) },
      }),
      step.child('bill', { workflow: billing, input: null }),
    ),
  ),
);

test('the tree shows every kind', () => {
  expect(renderWorkflow(everything, 'flow.ts', plain).slice(1)).toEqual([
    'sequence',
    '├─ lines (each)',
    '│  └─ reserve (compensatable)',
    '├─ how (choose)',
    '│  ├─ ask: approval (signal with a timeout)',
    '│  └─ wait: nap (sleep)',
    '└─ bill (irreversible child billing v1)',
  ]);
});

test('so does the flowchart', () => {
  expect(renderMermaid([everything]).map((line) => line.trim())).toEqual(
    expect.arrayContaining([
      'subgraph n1 ["lines for each item"]',
      'n2("reserve<br>compensatable")',
      'n4{"choose"}',
      'n5>"approval<br>signal with a timeout"]',
      'n4 -->|"ask"| n5',
      'n6(["nap<br>sleep"])',
      'n4 -->|"wait"| n6',
      'n7[["bill<br>irreversible child billing v1"]]',
    ]),
  );
});

/** None of its callbacks may be called. */
const loop = (step: StepBuilder<unknown>, plan: PlanNode) =>
  step.loop('rounds', { from: broken, until: broken, plan: () => plan });

test('a loop has two rounds, one after the other', () => {
  const workflow = flow((step) => sequence(loop(step, hold(step, 'page')), step.pivot('pay', { run: fine })));
  expect(endingsOf(workflow).sort()).toEqual([
    'cancelled, or past a deadline: undoes what has run of page[0], page[1]',
    'nothing fails: keeps page[0], page[1], pay',
    'page[0] fails: undoes nothing',
    'page[1] fails: undoes page[0]',
    'pay fails: undoes page[0], page[1]',
    'pay is in doubt, and has no resolve: holds page[0], page[1]',
  ]);
  expect(renderAssumptions(definitionOf(workflow).shape, plain)).toEqual([
    'A loop is taken to have two rounds, [0] and [1].',
  ]);
});

test('a loop of optional pivots can be cancelled only until one has taken effect', () => {
  const workflow = flow((step) => loop(step, optional(step.pivot('bill', { run: fine }))));
  expect(endingsOf(workflow).sort()).toEqual([
    'bill[0] fails: keeps bill[1]',
    'bill[0] fails; bill[1] is in doubt, and has no resolve: holds nothing',
    'bill[0] is in doubt, and has no resolve: holds nothing',
    'bill[0], bill[1] fail: keeps nothing',
    'bill[1] fails: keeps bill[0]',
    'bill[1] is in doubt, and has no resolve: holds bill[0]',
    'cancelled, or past a deadline: undoes nothing',
    'nothing fails: keeps bill[0], bill[1]',
  ]);
});

test('a step is named by its round and its item', () => {
  const [committed] = endingsOf(flow((step) => loop(step, lines(step, 9))));
  expect(committed).toBe('nothing fails: keeps reserve[0][0], reserve[0][1], reserve[1][0], reserve[1][1]');
});

test('a notice and a computed value add no ending, and are neither kept nor undone', () => {
  const workflow = flow((step) =>
    sequence(step.notify('remind', { run: broken }), step.compute('sum', { value: broken }), hold(step, 'seat')),
  );
  expect(endingsOf(workflow)).toEqual(endingsOf(flow((step) => hold(step, 'seat'))));
});

test('a computed value takes no time, in which a cancel or a rival could come', () => {
  const sum = (step: StepBuilder<unknown>) => step.compute('sum', { value: broken });
  expect(endingsOf(flow((step) => sequence(sum(step), step.retriable('send', { run: fine }))))).toEqual([
    'nothing fails: keeps send',
  ]);
  expect(endingsOf(flow((step) => race(sum(step), hold(step, 'seat')))).join()).not.toContain('keeps seat');
});
