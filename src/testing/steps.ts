import { makeStepName, makeStepPath, matchStepPath } from '../core/ids.js';
import { AmendsError } from '../errors.js';
import type { Handler, StepCode } from '../plan/code.js';
import { COMBINATORS, isLeafKind, repeats, ROLES } from '../plan/kinds.js';
import type { LaidOut, Layout } from '../plan/layout.js';
import { describeValue } from '../plan/node.js';
import type { CombinatorKind, LeafKind } from '../plan/shape.js';
import { definitionOf, isWorkflow, type Definition } from '../plan/workflow.js';

/** A step of the workflow under test or of a child: in one item or round of all that is around it, or in many. */
export interface Step {
  /** Such as `ship[1]/label`. */
  readonly name: string;
  /** The child steps that lead to it, and then the step itself. */
  readonly path: readonly Segment[];
  readonly kind: LeafKind;
  readonly fallible: boolean;
  /** Its forward handler need not succeed. A notice cannot fail, and yet is done without. */
  readonly canGiveUp: boolean;
  /** A sleep, a signal and a computed value have none. */
  readonly code: StepCode | undefined;
  /** The handler that makes the step's effect. */
  readonly forward: 'run' | 'prepare';
}

interface Segment {
  readonly name: string;
  /** How many `each` steps and loops are around it in its own plan. */
  readonly depth: number;
  /** Which of those are loops, the outermost first. */
  readonly isRound: readonly boolean[];
  /** The outermost first. Where they run out, every item is meant. */
  readonly items: readonly number[];
}

const MAX_NAMES_SHOWN = 20;

/** The steps of the workflow under test, as a user's options name them. */
export class Steps {
  readonly definition: Definition;
  readonly all: Step[] = [];
  /** Unlike a name, a path cannot be mistaken for that of a step with a slash in its own name. */
  readonly #byPath = new Map<string, Step>();
  readonly #byName = new Map<unknown, Step>();

  constructor(workflow: unknown, owner: string) {
    if (!isWorkflow(workflow)) {
      throw invalidOption(`${owner} takes a workflow from defineWorkflow(), but was given ${describeValue(workflow)}.`);
    }
    this.definition = definitionOf(workflow);
    this.#add(this.definition, []);
  }

  named(name: unknown, option: string): Step {
    const step = this.#byName.get(name) ?? (typeof name === 'string' ? this.#withItems(name) : undefined);
    if (step) return step;
    const names = [...this.#byName.keys()].slice(0, MAX_NAMES_SHOWN).map(describeValue);
    const more = this.#byName.size > MAX_NAMES_SHOWN ? `, and ${this.#byName.size - MAX_NAMES_SHOWN} more` : '';
    throw invalidOption(
      `"${option}" names ${describeValue(name)}, which is not a step of workflow "${this.definition.name}". ` +
        `Its steps are ${names.join(', ')}${more}.`,
    );
  }

  /** The step of this name in one item of a run, which is that of the child step `parent` if there is one. */
  inRun(parent: Step | undefined, name: string, items: readonly number[]): Step | undefined {
    const before = parent?.path ?? [];
    const step = this.#byPath.get(keyOfPath([...before, { name }]));
    return step && inItems(step, [...before.map((segment) => segment.items), items]);
  }

  #add({ layout, code }: Definition, before: readonly Segment[]): void {
    for (const node of layout) {
      const { id, kind, name = '', fallible } = node;
      if (!isLeafKind(kind)) continue;
      const isRound = repeatersAround(layout, node).map((around) => COMBINATORS[around].members === 'inOrder');
      const path = [...before, { name, depth: isRound.length, isRound, items: [] }];
      const canGiveUp = fallible || (node.role !== undefined && ROLES[node.role].canFail === 'waived');
      const forward = (node.role && ROLES[node.role].forward) ?? 'run';
      const step: Step = { name: nameOf(path), path, kind, fallible, canGiveUp, code: code[id]?.step, forward };
      this.all.push(step);
      this.#byPath.set(keyOfPath(path), step);
      this.#byName.set(step.name, step);
      const child = code[id]?.start?.workflow;
      if (isWorkflow(child)) this.#add(definitionOf(child), path);
    }
  }

  #withItems(name: string): Step | undefined {
    for (const step of this.all) {
      if (step.path.every(({ depth }) => depth === 0)) continue;
      const items = matchStepPath(name, step.path);
      if (items) return inItems(step, items);
    }
    return undefined;
  }
}

/** Whether what a user named takes in this step. */
export function covers(named: Step, { path }: Step): boolean {
  return (
    named.path.length === path.length &&
    named.path.every(
      ({ name, items }, level) =>
        name === path[level]?.name && items.every((item, index) => item === path[level]?.items[index]),
    )
  );
}

/** Those of some entries that take in a step, the one that names the most items last. */
export function covering<Entry extends { step: Step }>(entries: readonly Entry[], step: Step): Entry[] {
  const precision = (entry: Entry) => entry.step.path.reduce((sum, { items }) => sum + items.length, 0);
  return entries.filter((entry) => covers(entry.step, step)).sort((a, b) => precision(a) - precision(b));
}

/** The same step in every item of its own run. */
export function inEveryItem(step: Step): Step {
  const outer = step.path.slice(0, -1).map(({ items }) => items);
  return inItems(step, outer);
}

export function isInLoop({ path }: Step): boolean {
  return path.at(-1)?.isRound.includes(true) ?? false;
}

/** The same for one step of one item in all the rounds of the loops around it, its parents' too. */
export function keyAcrossRounds({ path }: Step): string {
  return JSON.stringify(path.map(({ name, items, isRound }) => [name, items.filter((_item, at) => !isRound[at])]));
}

/** Whether what a user named takes in a step of the run of this child step, or with none, of the root. */
export function isInRunOf(named: Step, parent: Step | undefined): boolean {
  const path = named.path.slice(0, -1);
  return parent ? covers({ ...named, path }, parent) : path.length === 0;
}

export function checkNotChild({ kind, name }: Step, option: string): void {
  if (kind !== 'child') return;
  throw invalidOption(
    `"${option}" names the child "${name}", which has no handler of its own. Name one of its steps, as "${name}/step".`,
  );
}

export function handlerNamed(step: Step, name: unknown, option: string, hint = ''): Handler {
  const handlers: Handler[] =
    step.kind === 'child' ? ['run', 'compensate'] : (Object.keys(step.code?.handlers ?? {}) as Handler[]);
  const handler = handlers.find((one) => one === name);
  if (handler) return handler;
  const has = handlers.length === 0 ? 'none' : `only ${handlers.join(', ')}`;
  throw invalidOption(
    `"${option}" names the handler ${describeValue(name)} of step "${step.name}", which has ${has}.${hint}`,
  );
}

export function invalidOption(message: string): AmendsError {
  return new AmendsError('InvalidOptionError', message);
}

/** The entries of an option that has step names as keys. */
export function entriesOf(record: unknown = {}, option: string): [string, unknown][] {
  if (isRecord(record)) return Object.entries(record);
  throw invalidOption(`"${option}" must be an object with step names as keys, but it is ${describeValue(record)}.`);
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

function inItems(step: Step, items: readonly (readonly number[])[]): Step {
  const path = step.path.map((segment, level) => ({ ...segment, items: items[level] ?? [] }));
  return { ...step, path, name: nameOf(path) };
}

function nameOf(path: readonly Segment[]): string {
  return makeStepPath(path.map(({ name, items }) => makeStepName(name, items)));
}

function keyOfPath(path: readonly { name: string }[]): string {
  return JSON.stringify(path.map(({ name }) => name));
}

function repeatersAround(layout: Layout, { parent }: LaidOut): CombinatorKind[] {
  const around = parent === undefined ? undefined : layout[parent];
  if (!around || isLeafKind(around.kind)) return [];
  return [...repeatersAround(layout, around), ...(repeats(around.kind) ? [around.kind] : [])];
}
