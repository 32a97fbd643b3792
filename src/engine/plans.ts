import { damaged } from '../../storage/log.js';
import type { Started } from '../core/facts.js';
import type { RunState } from '../core/state.js';
import { statusOf, type RunStatus } from '../core/status.js';
import { present } from '../errors.js';
import type { Catalog } from '../plan/catalog.js';
import type { Definition } from '../plan/definition.js';
import { layOut, type Layout } from '../plan/layout.js';
import type { NodeKind, Shape, ShapeNode } from '../plan/shape.js';
import type { Store } from '../store/store.js';

/** The shapes that runs are pinned to. The log keeps each, so a run can be read without its definition. */
export class Plans {
  readonly #layouts = new Map<string, Layout>();
  /** What the log says is hidden, for the plans whose definition is not loaded. */
  readonly #storedMarks = new Map<string, readonly string[]>();

  /** With `inspecting`, the log is only being looked at, and those workflows serve to check values. */
  constructor(
    private readonly store: Store,
    private readonly catalog: Catalog,
    private readonly inspecting?: Catalog,
  ) {
    for (const { fingerprint, definition } of catalog.all()) this.#layouts.set(fingerprint, definition.layout);
  }

  /** No run goes on then, so none lacks its definition. */
  get isInspecting(): boolean {
    return this.inspecting !== undefined;
  }

  async saveLoaded(): Promise<void> {
    for (const { fingerprint, definition } of this.catalog.all()) {
      const { name: workflow, version, shape } = definition;
      const marks = this.catalog.marks(workflow);
      const hide = marks.length === 0 ? undefined : marks;
      await this.store.plans.putIfChanged(fingerprint, { workflow, version, shape, hide });
    }
  }

  /** The definition that a run goes on with, if it is loaded. */
  definitionOf({ plan }: Started): Definition | undefined {
    return this.catalog.get(plan);
  }

  /** The definition whose schemas check the values that a run is sent. */
  schemasOf({ plan }: Started): Definition | undefined {
    return (this.inspecting ?? this.catalog).get(plan);
  }

  /** As the core tells it, unless the run cannot go on for lack of its definition. */
  statusOf(run: RunState): { status: RunStatus; reason?: string } {
    const told = statusOf(run);
    if (run.ended || this.isInspecting || this.definitionOf(run.started)) return told;
    return { status: told.status === 'stuck' ? 'stuck' : 'waiting', reason: this.whyMissing(run.started) };
  }

  known(fingerprint: string): Layout | undefined {
    return this.#layouts.get(fingerprint);
  }

  async load(fingerprint: string): Promise<Layout> {
    const stored = await this.store.plans.get(fingerprint);
    if (stored === undefined) throw damaged(`the plan ${fingerprint} is missing`);
    const { shape, hide } = stored;
    const layout = layOut(shape);
    if (hide) this.#storedMarks.set(fingerprint, hide);
    this.#layouts.set(fingerprint, layout);
    return layout;
  }

  /** The fields that are hidden in a run, whether or not its definition is loaded. */
  marks({ workflow, plan }: Started): readonly string[] {
    const loaded = this.catalog.marks(workflow);
    const stored = this.#storedMarks.get(plan);
    return stored ? [...stored, ...loaded] : loaded;
  }

  /** Why a run cannot go on with the definitions that are loaded. */
  whyMissing({ workflow, version, plan }: Started): string {
    const loaded = this.catalog.find(workflow, version)?.definition;
    const name = `Version ${version} of workflow "${workflow}"`;
    if (!loaded) return `${name} is not loaded. The run goes on once it is.`;
    return (
      `${name} has changed shape since the run started: ${differences(this.known(plan) ?? [], loaded.shape)}. ` +
      'Load the old definition to finish the run, and give the new one a higher version.'
    );
  }
}

function differences(before: Shape, after: Shape): string {
  const steps = (shape: Shape) =>
    new Map(shape.flatMap((node): [string, ShapeNode][] => (node.name ? [[node.name, node]] : [])));
  const [old, current] = [steps(before), steps(after)];
  const found: string[] = [];
  for (const [name, node] of old) {
    const namesake = current.get(name);
    const [was, now] = [natureOf(node), namesake && natureOf(namesake)];
    if (now !== was) found.push(now ? `step "${name}" was ${was} and is now ${now}` : `step "${name}" is missing`);
  }
  for (const name of current.keys()) if (!old.has(name)) found.push(`step "${name}" is new`);
  if (found.length === 0) return 'its steps are arranged differently, or need different nodes';
  return found.slice(0, 5).join(', ') + (found.length > 5 ? `, and ${found.length - 5} more` : '');
}

/** What a shape says about one named node, apart from its place and its needs. */
const NATURES: Readonly<Record<NodeKind, ((node: ShapeNode) => string) | 'its kind'>> = {
  signal: ({ expires }) => `a signal ${expires ? 'with' : 'without'} a timeout`,
  choose: ({ keys = [] }) => `a choice of ${keys.join(' or ')}`,
  child(node) {
    const { workflow, version, fallible, irreversible } = present(node.child, 'the workflow of a child');
    const traits = `${fallible ? 'can' : 'cannot'} fail, ${irreversible ? 'cannot' : 'can'} be undone`;
    return `version ${version} of "${workflow}" (${traits})`;
  },
  compensatable: 'its kind',
  prepared: 'its kind',
  pivot: 'its kind',
  retriable: 'its kind',
  read: 'its kind',
  notify: 'its kind',
  compute: 'its kind',
  sleep: 'its kind',
  sequence: 'its kind',
  parallel: 'its kind',
  firstOf: 'its kind',
  optional: 'its kind',
  race: 'its kind',
  atLeast: 'its kind',
  graph: 'its kind',
  each: 'its kind',
  loop: 'its kind',
};

function natureOf(node: ShapeNode): string {
  const nature = NATURES[node.kind];
  return nature === 'its kind' ? node.kind : nature(node);
}
