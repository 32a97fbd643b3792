import type { Journal } from '../store/store.js';
import { damaged } from '../../storage/log.js';
import type { Started } from '../core/facts.js';
import { layOut, type Layout } from '../plan/layout.js';
import type { Shape, ShapeNode } from '../plan/shape.js';
import type { Catalog, StoredPlan } from '../plan/catalog.js';

/** The shapes that runs are pinned to. The log keeps each, so a run can be read without its definition. */
export class Plans {
  readonly #layouts = new Map<string, Layout>();
  /** What the log says is hidden, for the plans whose definition is not loaded. */
  readonly #storedMarks = new Map<string, readonly string[]>();

  constructor(
    private readonly catalog: Catalog,
    private readonly journal: Journal,
  ) {
    for (const { fingerprint, definition } of catalog.all()) this.#layouts.set(fingerprint, definition.layout);
  }

  async saveNew(): Promise<void> {
    for (const { fingerprint, stored, definition } of this.catalog.all()) {
      const hide = this.catalog.marks(definition.name);
      const text = hide.length === 0 ? stored : JSON.stringify({ ...(JSON.parse(stored) as StoredPlan), hide });
      if ((await this.journal.plan(fingerprint)) !== text) this.journal.savePlan(fingerprint, text);
    }
  }

  known(fingerprint: string): Layout | undefined {
    return this.#layouts.get(fingerprint);
  }

  async load(fingerprint: string): Promise<Layout> {
    const stored = await this.journal.plan(fingerprint);
    if (stored === undefined) throw damaged(`the plan ${fingerprint} is missing`);
    const { shape, hide } = JSON.parse(stored) as StoredPlan;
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
    const twin = current.get(name);
    const [was, now] = [natureOf(node), twin && natureOf(twin)];
    if (now !== was) found.push(now ? `step "${name}" was ${was} and is now ${now}` : `step "${name}" is missing`);
  }
  for (const name of current.keys()) if (!old.has(name)) found.push(`step "${name}" is new`);
  if (found.length === 0) return 'its steps are arranged differently, or need different nodes';
  return found.slice(0, 5).join(', ') + (found.length > 5 ? `, and ${found.length - 5} more` : '');
}

/** What a shape says about one step, apart from its place and its needs. */
function natureOf({ kind, child, expires, keys = [] }: ShapeNode): string {
  if (kind === 'signal') return `a signal ${expires ? 'with' : 'without'} a timeout`;
  if (kind === 'choose') return `a choice of ${keys.join(' or ')}`;
  if (!child) return kind;
  const traits = `${child.fallible ? 'can' : 'cannot'} fail, ${child.irreversible ? 'cannot' : 'can'} be undone`;
  return `version ${child.version} of "${child.workflow}" (${traits})`;
}
