import { randomUUID } from 'node:crypto';
import { checkId, checkKeys, checkOptionNames, checkSignalId } from '../api/options.js';
import type {
  CancelResult,
  Client,
  HistoryEntry,
  Run,
  RunDescription,
  RunResult,
  SignalResult,
  StartOptions,
} from '../api/types.js';
import { AmendsError } from '../errors.js';
import type { Catalog } from '../plan/catalog.js';
import { describeValue } from '../plan/node.js';
import { checkToken } from '../plan/pending.js';
import { definitionOf, isWorkflow, type Workflow } from '../plan/workflow.js';
import { misuseWarnerOf } from '../observability/logger.js';
import { currentTrace } from '../observability/trace.js';
import { parseInstant } from '../time/instant.js';
import type { Types } from '../values/classes.js';
import { holdsInstance, unpack, type Packed } from '../values/encoding.js';
import { clip } from '../values/error-info.js';
import { WithInstances } from '../values/given.js';
import { ignoredOptions, strayOptions } from '../values/ignored-options.js';
import { awaitRun, noteRunStart } from '../worker/run-waits.js';
import type { RunView, Service } from './service.js';
import { opened, type Stored } from './stored.js';
import { decodeDescription, decodeHistory, decodeResult, resultHoldsInstance } from './answers.js';

// A registered symbol, because a module can load a second copy of the package.
const SERVICE = Symbol.for('amends.service');

/** The way back from an engine or a client to its service, for the console. */
export function serviceOf(client: unknown): Service | undefined {
  const isClient = typeof client === 'object' && client !== null && SERVICE in client;
  return isClient ? (client[SERVICE] as () => Service)() : undefined;
}

type Warn = (message: string) => void;

/**
 * The public face of a service, wherever the coordinator behind it is. `warn` hears of options that are ignored.
 * `catalog` has the workflows of this process, whose types serve a run that is asked for by its id or name alone.
 */
export function clientOf(
  service: Service,
  warn: Warn = misuseWarnerOf(undefined),
  catalog?: Catalog,
): Omit<Client, 'close'> & { [SERVICE]: () => Service } {
  const hasTypes = catalog?.definitions().some(({ values }) => values.types.size > 0);
  const backend = { service, warn, catalog: hasTypes ? catalog : undefined };
  return {
    [SERVICE]: () => service,

    async start(workflow: Workflow | string, input: unknown, options?: StartOptions) {
      if (options !== undefined) checkOptionNames(options, ['id', 'at'], 'start()');
      const id = options?.id === undefined ? undefined : checkId(options.id);
      const at = options?.at === undefined ? undefined : parseInstant(options.at, 'the "at" of start()');
      const trace = currentTrace();
      noteRunStart();
      if (typeof workflow === 'string') {
        const types = backend.catalog?.find(workflow)?.definition.values.types;
        return new Handle<never>(
          backend,
          await service.start({ workflow, id, input: typed(input, types), at, trace }),
          types,
        );
      }
      if (!isWorkflow(workflow)) {
        const message = `start() takes a workflow or its name, but was given ${describeValue(workflow)}.`;
        throw new AmendsError('InvalidOptionError', message);
      }
      const { name, version } = workflow;
      const types = typesOf(workflow);
      return new Handle<never>(
        backend,
        await service.start({ workflow: name, version, id, input: typed(input, types), at, trace }),
        types,
      );
    },

    run(first: Workflow | string, second?: string) {
      // `start` takes a name, so a name is a likely first argument here, and it must not pass for the id.
      if (!isWorkflow(first) && typeof second === 'string') {
        const message = `run() takes an id, or a workflow and an id, but was given ${describeValue(first)} and an id.`;
        throw new AmendsError('InvalidOptionError', message);
      }
      return isWorkflow(first)
        ? new Handle<never>(backend, checkId(second), typesOf(first))
        : new Handle<never>(backend, checkId(first), undefined);
    },

    async complete(token, outcome) {
      checkToken(token, 'The token of complete()');
      const refused = refusalIn(outcome, 'complete()', 'Its outcome is that it did not happen.');
      if (refused !== undefined) return service.complete({ token, refused: clip(refused) });
      // Nobody knows yet which workflow the token is of.
      const types = new Map(backend.catalog?.definitions().flatMap(({ values }) => [...values.types]));
      return service.complete({ token, output: typed((outcome as { output: unknown }).output, types) });
    },

    async list(options = {}) {
      checkOptionNames(options, ['status', 'workflow', 'since', 'until', 'limit', 'after'], 'list()');
      if (options.workflow !== undefined && typeof options.workflow !== 'string') {
        const message = `"workflow" must be the name of a workflow, but it is ${describeValue(options.workflow)}.`;
        throw new AmendsError('InvalidOptionError', message);
      }
      if (options.after !== undefined) checkId(options.after);
      return service.list(options);
    },

    expiredKeys: async (keys) => service.expiredKeys(checkKeys(keys)),
  };
}

const typesOf = (workflow: Workflow) => definitionOf(workflow).values.types;

function typed(value: unknown, types: Types | undefined): unknown {
  return types?.size ? new WithInstances(value, types) : value;
}

/** The reason, if the outcome is a refusal. `otherwise` is that of `{ refused: true }`. */
function refusalIn(
  outcome: { output?: unknown; refused?: unknown },
  method: string,
  otherwise: string,
): string | undefined {
  checkOptionNames(outcome, ['output', 'refused'], method);
  const refused = outcome.refused === true ? otherwise : outcome.refused;
  if (Object.keys(outcome).length === 1 && (!('refused' in outcome) || typeof refused === 'string'))
    return refused as string | undefined;
  throw new AmendsError('InvalidOptionError', `${method} takes either { output } or { refused: 'the reason' }.`);
}

const RESULT_HINTS = { timeout: 'To limit the wait, give { signal: AbortSignal.timeout(milliseconds) }.' };
/** To ignore one of these would undo more than was meant, for good. One such as `reason` does no harm. */
const ASKS_FOR_LESS = ['dryRun', 'step', 'steps', 'only', 'except', 'to'];

class Handle<Output> implements Run<Output> {
  readonly #service: Service;
  readonly #warn: Warn;
  readonly #catalog: Catalog | undefined;
  readonly #types: Types | undefined;

  /** Without `types`, it is not known which workflow the run is of. */
  constructor(
    { service, warn, catalog }: { service: Service; warn: Warn; catalog: Catalog | undefined },
    readonly id: string,
    types: Types | undefined,
  ) {
    this.#catalog = catalog;
    this.#types = types;
    this.#service = service;
    this.#warn = warn;
  }

  result(options?: { signal?: AbortSignal }): Promise<RunResult<Output>> {
    ignoredOptions(options, ['signal'], 'result()', RESULT_HINTS).forEach(this.#warn);
    if (options?.signal?.aborted) return Promise.reject(options.signal.reason as Error);
    return awaitRun(
      this.#service.result(this.id, options?.signal).then((result) => this.#decodeResult(result)),
    ) as Promise<RunResult<Output>>;
  }

  status(options?: unknown): ReturnType<Run['status']> {
    this.#takesNo(options, 'status()');
    return this.#service.status(this.id);
  }

  async history(options?: unknown): Promise<HistoryEntry[]> {
    this.#takesNo(options, 'history()');
    const view = await this.#service.view(this.id);
    return decodeHistory(view, this.#typesOf(view));
  }

  async describe(options?: unknown): Promise<RunDescription> {
    this.#takesNo(options, 'describe()');
    const description = await this.#service.describe(this.id);
    return decodeDescription(description, this.#typesOf(description));
  }

  async outputOf(step: string, options?: { signal?: AbortSignal }): Promise<unknown> {
    ignoredOptions(options, ['signal'], 'outputOf()', RESULT_HINTS).forEach(this.#warn);
    options?.signal?.throwIfAborted();
    const answer = await awaitRun(this.#service.outputOf({ id: this.id, step: checkStepName(step) }, options?.signal));
    const output = opened(answer).output as Packed;
    const needsTypes = !this.#types && this.#catalog && holdsInstance(output);
    return unpack(output, needsTypes ? this.#typesOf(await this.#service.describe(this.id)) : this.#types);
  }

  cancel(options?: unknown): Promise<CancelResult> {
    this.#takesNo(options, 'cancel()');
    return this.#service.cancel(this.id);
  }

  signal(name: string, payload: unknown, options: { id?: string }): Promise<SignalResult>;
  signal(name: string, payload?: unknown): Promise<void>;
  async signal(name: string, payload?: unknown, options?: { id?: string }): Promise<SignalResult | void> {
    ignoredOptions(options, ['id'], 'signal()').forEach(this.#warn);
    const hasOptions = typeof options === 'object' && (options as unknown) !== null;
    return this.#service.signal({
      id: this.id,
      token: randomUUID(),
      name: checkStepName(name),
      payload: typed(payload, this.#types),
      options: hasOptions ? { id: checkSignalId(options.id) } : undefined,
    });
  }

  retry(options?: unknown): Promise<void> {
    this.#takesNo(options, 'retry()');
    return this.#service.retry({ id: this.id, token: randomUUID() });
  }

  async resolve(step: string, outcome: { output?: unknown; refused?: unknown }): Promise<void> {
    const refused = refusalIn(outcome, 'resolve()', 'An operator said that it did not happen.');
    const request = { id: this.id, token: randomUUID(), step: checkStepName(step) };
    await this.#service.resolve(
      typeof refused === 'string'
        ? { ...request, refused }
        : { ...request, output: typed(outcome.output, this.#types) },
    );
  }

  async undo(options?: unknown): Promise<void> {
    const stray = strayOptions(options, []).find((name) => ASKS_FOR_LESS.includes(name));
    if (stray !== undefined) {
      const message = `"${stray}" is not an option of undo(), which takes none and undoes the whole run. Nothing was undone.`;
      throw new AmendsError('InvalidOptionError', message);
    }
    this.#takesNo(options, 'undo()');
    await this.#service.undo(this.id);
  }

  #decodeResult(result: Stored<RunResult>): RunResult | Promise<RunResult> {
    if (this.#types || !this.#catalog || !resultHoldsInstance(result)) return decodeResult(result, this.#types);
    return this.#service.view(this.id).then((view) => decodeResult(result, this.#typesOf(view)));
  }

  #typesOf({ workflow, version }: Stored<RunView> | Stored<RunDescription>): Types | undefined {
    return this.#types ?? this.#catalog?.find(workflow, version)?.definition.values.types;
  }

  #takesNo(options: unknown, method: string): void {
    ignoredOptions(options, [], method).forEach(this.#warn);
  }
}

function checkStepName(name: unknown): string {
  if (typeof name === 'string') return name;
  throw new AmendsError('InvalidOptionError', `A step's name must be text, but it is ${describeValue(name)}.`);
}
