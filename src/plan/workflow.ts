import type { input as In, output as Out, ZodType } from 'zod/v4';
import type { Duration } from '../time/duration.js';
import { parseTiers, type ValueTier } from '../time/value.js';
import type { ValueType } from '../values/classes.js';
import { ignoredOptions } from '../values/ignored-options.js';
import type { Gives, StandardSchema, Takes } from '../values/standard-schema.js';
import { stepBuilder } from './builder.js';
import { childOf, workflowOf, type Domain, type Workflow } from './definition.js';
import { flatten } from './flatten.js';
import { checkHide } from './hide.js';
import { checkDomains, domainsOf } from './isolate.js';
import { layOut } from './layout.js';
import { checkNeeds } from './needs.js';
import {
  checkName,
  checkOptions,
  declarationOf,
  describeValue,
  invalidPlan,
  type Declared,
  type PlanNode,
} from './node.js';
import { checkSchema } from './schema.js';
import type { StepBuilder } from './step-types.js';
import { typesOf } from './types.js';
import { Values } from './values.js';

export { definitionOf, isWorkflow, workflowOf, type Definition, type Workflow } from './definition.js';

export interface WorkflowOptions<Schema extends StandardSchema, Output, Input = Out<Schema>, Instances = object> {
  name: string;
  /** A whole number, 1 by default. Raise it when the plan's shape changes. */
  version?: number;
  input: Schema;
  /** A run that has not reached its point of no return after this long aborts. */
  deadline?: Duration;
  /** What a run is worth, by how soon it ends. The last `within` is the deadline. */
  value?: readonly ValueTier[];
  /** Fields that the console, logs and traces never show, by name at any depth: `['card', 'user.email']`. */
  hide?: readonly string[];
  /** The domains that keep its runs apart from others. `false`: it has steps at a domain's sites, and stays outside. */
  isolate?: Domain | readonly Domain[] | false;
  /** The classes whose instances its values may hold, by the names that are stored with them. */
  types?: { readonly [Name in keyof Instances]: ValueType<Instances[Name]> };
  plan: (step: StepBuilder<Input>) => PlanNode<Output>;
}

/** Builds and checks a workflow. Throws `UnsafePlanError` if its plan could end half done. */
export function defineWorkflow<Schema extends ZodType, Output, Instances = object>(
  options: WorkflowOptions<Schema, Output, Out<Schema>, Instances>,
): Workflow<In<Schema>, Output>;
// Apart from zod's, so that code that is generic over a zod schema can go on using `z.input` and `z.output`.
export function defineWorkflow<Schema extends StandardSchema, Output, Instances = object>(
  options: WorkflowOptions<Schema, Output, Gives<Schema>, Instances>,
): Workflow<Takes<Schema>, Output>;
export function defineWorkflow(options: WorkflowOptions<StandardSchema, unknown, never>): Workflow {
  checkOptions(
    options,
    ['name', 'version', 'input', 'deadline', 'value', 'hide', 'isolate', 'types', 'plan'],
    'defineWorkflow()',
  );
  const { name, version = 1 } = options;
  checkName(name, 'The name of a workflow');
  if (!Number.isSafeInteger(version) || version < 0) {
    throw invalidPlan(`The version of workflow "${name}" must be a whole number, but it is ${describeValue(version)}.`);
  }
  const input = checkSchema(options.input, `The input of workflow "${name}"`);
  const tiers = parseTiers(options);
  const warnings = (options.value ?? []).flatMap((tier) =>
    ignoredOptions(tier, ['within', 'worth'], `a value tier of workflow "${name}"`),
  );
  const hide = checkHide(options.hide, name);
  if (typeof options.plan !== 'function') {
    throw invalidPlan(`The plan of workflow "${name}" must be a function, such as (step) => sequence(…).`);
  }

  const made = new Set<Declared>();
  const root = declarationOf(options.plan(stepBuilder(made)), `What the plan of workflow "${name}" returns`);
  const { nodes, shape } = flatten(root, made);
  const layout = layOut(shape);
  checkNeeds(layout, nodes);
  const children = nodes.flatMap((_, id) => childOf({ code: nodes }, id) ?? []);
  const domains = domainsOf(options.isolate, name, children);
  const unisolated = options.isolate === false;
  const values = new Values(typesOf(options.types, name, children), {
    input,
    layout,
    code: nodes,
    childOf: (id) => childOf({ code: nodes }, id)?.values,
  });
  const definition = {
    name,
    version,
    input,
    values,
    tiers,
    hide,
    domains,
    unisolated,
    warnings,
    shape,
    layout,
    code: nodes,
  };
  checkDomains(definition);
  return workflowOf(definition);
}
