import { createHash } from 'node:crypto';
import { AmendsError } from '../errors.js';
import { didYouMean } from '../values/did-you-mean.js';
import { marksOf } from './hide.js';
import { describeValue } from './node.js';
import { definitionOf, isWorkflow, type Definition } from './workflow.js';

export interface Listed {
  readonly definition: Definition;
  /** Of its name, version and shape. It is what a run is pinned to. */
  readonly fingerprint: string;
}

/** The workflows that one process has loaded. */
export class Catalog {
  readonly #byFingerprint = new Map<string, Listed>();
  /** The highest version first. */
  readonly #byName = new Map<string, Listed[]>();
  readonly #marks = new Map<string, readonly string[]>();

  constructor(workflows: unknown) {
    if (!Array.isArray(workflows)) {
      throw new AmendsError('InvalidOptionError', `"workflows" must be a list, but it is ${describeValue(workflows)}.`);
    }
    for (const [index, workflow] of workflows.entries()) {
      if (!isWorkflow(workflow)) {
        const message = `workflows[${index}] must come from defineWorkflow(), but it is ${describeValue(workflow)}.`;
        throw new AmendsError('InvalidOptionError', message);
      }
      this.#add(definitionOf(workflow));
    }
  }

  all(): Listed[] {
    return [...this.#byFingerprint.values()];
  }

  definitions(): Definition[] {
    return this.all().map(({ definition }) => definition);
  }

  /** What the definitions were given and ignore. */
  warnings(): string[] {
    return this.definitions().flatMap(({ warnings = [] }) => warnings);
  }

  get(fingerprint: string): Definition | undefined {
    return this.#byFingerprint.get(fingerprint)?.definition;
  }

  /** That version of a workflow, or its highest. */
  find(name: string, version?: number): Listed | undefined {
    const versions = this.#byName.get(name);
    return version === undefined ? versions?.[0] : versions?.find(({ definition }) => definition.version === version);
  }

  /** The same, for a client's request, which is refused if there is none. */
  demand(name: string, version: number | undefined): Listed {
    const listed = this.find(name, version);
    if (listed) return listed;
    const loaded = this.definitions().map((definition) => `"${definition.name}" version ${definition.version}`);
    throw new AmendsError(
      'UnknownWorkflowError',
      `The coordinator has no workflow "${name}"${version === undefined ? '' : ` with version ${version}`}. ` +
        `It has ${loaded.join(', ') || 'none'}.${didYouMean(name, [...this.#byName.keys()])}`,
    );
  }

  /** The fields that the loaded definitions hide in the runs of a workflow. */
  marks(name: string): readonly string[] {
    let marks = this.#marks.get(name);
    if (!marks) this.#marks.set(name, (marks = marksOf(name, this.definitions())));
    return marks;
  }

  /** A misspelt site would be a limit that never applies, or a worker that never works. */
  checkSites(names: readonly string[]): void {
    const used = new Set(this.definitions().flatMap(({ code }) => code.flatMap(({ step }) => step?.site ?? [])));
    const stray = names.find((name) => !used.has(name));
    if (stray === undefined) return;
    const known = used.size > 0 ? `Their sites are: ${[...used].sort().join(', ')}.` : 'Give a step a "site" first.';
    throw new AmendsError('InvalidOptionError', `No step of these workflows has the site "${stray}". ${known}`);
  }

  #add(definition: Definition): void {
    const { name, version, shape } = definition;
    const existing = this.find(name, version);
    if (existing?.definition === definition) return;
    if (existing) {
      const message = `Two workflows are named "${name}" with version ${version}. Rename one, or raise its version.`;
      throw new AmendsError('InvalidOptionError', message);
    }
    const listed = { definition, fingerprint: fingerprintOf(JSON.stringify({ workflow: name, version, shape })) };
    this.#byFingerprint.set(listed.fingerprint, listed);
    const versions = [...(this.#byName.get(name) ?? []), listed];
    versions.sort((a, b) => b.definition.version - a.definition.version);
    this.#byName.set(name, versions);
    for (const { start } of definition.code) if (isWorkflow(start?.workflow)) this.#add(definitionOf(start.workflow));
  }
}

export function fingerprintOf(text: string): string {
  return createHash('sha256').update(text).digest('hex').slice(0, 20);
}
