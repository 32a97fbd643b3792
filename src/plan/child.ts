import type { StepCode } from './code.js';
import { definitionOf, isWorkflow } from './definition.js';
import { isIrreversibleLeaf, isStepKind, ROLES } from './kinds.js';
import { checkCallback, checkOptions, declare, describeValue, invalidPlan, needsOf, type PlanNode } from './node.js';

/** The coordinator itself stands in for a child's handlers. It never times out, and asking again changes nothing. */
const AS_A_STEP: StepCode = {
  handlers: {},
  output: undefined,
  retry: { attempts: 1, delay: 60_000, maxDelay: 60_000 },
  timeout: Number.MAX_SAFE_INTEGER,
  window: undefined,
  site: undefined,
};

export function makeChild(name: string, options: Record<string, unknown>, owner: string): PlanNode {
  checkOptions(options, ['needs', 'workflow', 'input'], owner);
  const { workflow, input } = options;
  if (!isWorkflow(workflow)) {
    throw invalidPlan(`The workflow of ${owner} must come from defineWorkflow(), but is ${describeValue(workflow)}.`);
  }
  const { layout, tiers } = definitionOf(workflow);
  return declare({
    kind: 'child',
    name,
    members: [],
    needs: needsOf(options.needs, owner),
    child: {
      workflow: workflow.name,
      version: workflow.version,
      fallible: layout[0]?.fallible === true || tiers.length > 0,
      // A prepared step too, because the child commits it before the parent has decided to commit.
      irreversible: layout.some(
        (node) => isIrreversibleLeaf(node) || (isStepKind(node.kind) && ROLES[node.kind].commits),
      ),
    },
    step: AS_A_STEP,
    start: { workflow, input: typeof input === 'function' ? checkCallback(input, 'input', owner) : () => input },
  });
}
