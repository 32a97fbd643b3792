import { pathPrefix } from '../core/ids.js';
import { present } from '../errors.js';
import { childOf, type Definition } from '../plan/definition.js';
import { COMBINATORS, isLeafKind, isPrepared, isRetriable, isStepKind, type CombinatorTraits } from '../plan/kinds.js';
import type { LaidOut, Layout } from '../plan/layout.js';
import { invalidPlan } from '../plan/node.js';
import type { DomainAccessSet, PlannedAccess } from './port.js';

/** A step that has a site, under that site's own name. */
export interface SitedStep extends PlannedAccess {
  /** The index of each child step on the way to it, and then its own, each in the plan that the last leads to. */
  readonly path: readonly number[];
  /** The index in the root's plan of the step, or of the outermost `each`, loop or child that holds it. */
  readonly anchor: number;
}

const known = new WeakMap<Definition, readonly SitedStep[]>();

export function sitedStepsOf(definition: Definition): readonly SitedStep[] {
  const steps = known.get(definition) ?? listSitedSteps(definition);
  known.set(definition, steps);
  return steps;
}

export function hasPrepared(definition: Definition): boolean {
  return definition.layout.some(({ role, id }) => {
    const child = childOf(definition, id);
    return child ? hasPrepared(child) : isPrepared(role);
  });
}

/** The part of a workflow's access set that lies in these sites. */
export function accessSetIn(
  definition: Definition,
  sites: ReadonlySet<string>,
  unitOf: (site: string) => string,
): DomainAccessSet {
  const units = new Set([...sites].map(unitOf));
  const steps = sitedStepsOf(definition)
    .map((step) => ({ ...step, site: unitOf(step.site) }))
    .filter(({ site }) => units.has(site));
  let selfBlock: DomainAccessSet['selfBlock'];
  for (const held of steps.filter(({ kind }) => isPrepared(kind))) {
    const other = steps.find((step) => step.site === held.site && mayMeet(definition, held, step));
    if (other) selfBlock ??= [held, other];
  }
  return { workflow: definition.name, steps, hasPrepared: hasPrepared(definition), selfBlock };
}

function listSitedSteps(definition: Definition): SitedStep[] {
  const { layout, code, name: workflow } = definition;
  const steps = layout.flatMap((node): SitedStep[] => {
    const { id, kind, name = '' } = node;
    const site = code[id]?.step?.site;
    const child = childOf(definition, id);
    if (!child && site === undefined) return [];
    const around = ancestorsOf(layout, node);
    const repeater = around.findLast((group) => traitsOf(group)?.repeats);
    const anchor = repeater?.id ?? id;
    const repeats = repeater !== undefined;
    if (child) {
      // A child undoes its steps before its parent knows of it.
      return sitedStepsOf(child).map((inner) => ({
        ...inner,
        step: pathPrefix(name) + inner.step,
        repeats: repeats || inner.repeats,
        vital: false,
        path: [id, ...inner.path],
        anchor,
      }));
    }
    const vital = around.every((group) => traitsOf(group)?.keeps === 'all');
    return site !== undefined && isStepKind(kind)
      ? [{ step: name, site, kind, repeats, vital, path: [id], anchor }]
      : [];
  });
  const names = new Set<string>();
  for (const { step } of steps) {
    if (names.has(step)) throw invalidPlan(`Two steps of workflow "${workflow}" go by "${step}". Rename one.`);
    names.add(step);
  }
  return steps;
}

/**
 * Whether a step could be sent while a prepared one is held. Two steps are compared within one item or round: a prepared
 * step that is still held in another meets itself there.
 */
function mayMeet(root: Definition, held: SitedStep, other: SitedStep): boolean {
  if (held === other) return meetsItself(root, held.path);
  const depth = held.path.findIndex((id, index) => id !== other.path[index]);
  const { layout } = held.path.slice(0, depth).reduce((at, id) => present(childOf(at, id), 'a child'), root);
  const [own, its] = [held.path[depth] ?? 0, other.path[depth] ?? 0];
  const common = ancestorsOf(layout, present(layout[own], 'a step')).find(({ id, end }) => id < its && its < end);
  const order = common && traitsOf(common)?.members;
  if (order === 'alternatives') return false;
  // A child commits before it ends, and a retriable step waits for the commits before it. But a child that can fail
  // starts before its parent has decided to commit, and its steps know nothing of the parent's commits.
  const waitsForCommits = isRetriable(other.kind) && !layout[its]?.child?.fallible;
  const isCommittedFirst = held.path.length > depth + 1 || waitsForCommits;
  return order !== 'inOrder' || (own < its && !isCommittedFirst);
}

/** Items run together, and a round may begin before the last has committed, unless that was in a child. */
function meetsItself(definition: Definition, [id = 0, ...inner]: readonly number[]): boolean {
  const { layout } = definition;
  const child = childOf(definition, id);
  const overlaps = ancestorsOf(layout, present(layout[id], 'a step'))
    .map(traitsOf)
    .some((traits) => traits?.repeats && (!child || traits.members !== 'inOrder'));
  return overlaps || (child !== undefined && meetsItself(child, inner));
}

function traitsOf({ kind }: LaidOut): CombinatorTraits | undefined {
  return isLeafKind(kind) ? undefined : COMBINATORS[kind];
}

/** Innermost first. */
function ancestorsOf(layout: Layout, node: LaidOut): LaidOut[] {
  const found: LaidOut[] = [];
  for (let at = layout[node.parent ?? -1]; at; at = layout[at.parent ?? -1]) found.push(at);
  return found;
}
