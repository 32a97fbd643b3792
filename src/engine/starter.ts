import type { Started } from '../core/facts.js';
import { makeNonce, nextSpareId, numberOfGeneratedId } from '../core/ids.js';
import { AmendsError } from '../errors.js';
import { isTracing } from '../observability/trace.js';
import type { Listed } from '../plan/catalog.js';
import type { StartRequest } from '../rpc/service.js';
import type { RunStart } from '../store/store.js';
import { encode, type Encoded } from '../values/encoding.js';
import { invalidInput, reviveGiven } from '../values/given.js';
import { snapshotOf } from '../values/snapshot.js';
import { isSyncZod } from '../worker/sync-zod.js';
import { parse } from '../worker/validate.js';
import type { EngineContext } from './context.js';
import { fingerprintIfOther, isSameValue, wasGiven } from './given-input.js';
import { unlessDeleted } from './read-run.js';
import { RunSpans, spanOfStart } from './run-spans.js';

type Fields = Pick<Started, 'input' | 'given' | 'parent' | 'beginsAt' | 'trace'>;

/** The run that has an id. */
type Owner = Started & { number: number };

/** Called as a schedule's run begins, for the position that shares a batch with its start. */
export type OnTick = () => RunStart['tick'];

/** A client's start is refused while the unfinished runs are this many, or this large. */
export interface Caps {
  maxUnfinished?: number;
  maxUnfinishedBytes?: number;
}

/** The one way to start a run, for clients, schedules and child steps. It sees to it that no two runs share an id. */
export class Starter {
  /** The ids that are being looked up or given out. Whoever else wants one of them waits. */
  readonly #claimed = new Map<string, Promise<unknown>>();
  /** Ids that users have chosen, and that a run with no id would be given later. */
  readonly #spokenFor = new Set<string>();
  readonly #spans: RunSpans;

  constructor(
    private readonly engine: EngineContext,
    private readonly caps: Caps = {},
  ) {
    this.#spans = new RunSpans(engine.plans);
    if (isTracing()) engine.coordinator.subscribe(this.#spans);
  }

  /**
   * Checks a request, which is safe to repeat if it has an id. `onTick` is not called if the run exists. A tick has no
   * client to try again, so no overload refuses it.
   */
  async start(
    { workflow, version, id, input: sent, at: beginsAt, trace }: StartRequest,
    onTick?: OnTick,
  ): Promise<string> {
    const listed = this.engine.catalog.demand(workflow, version);
    const given = reviveGiven(sent, `The input of workflow "${workflow}"`, listed.definition.values.types);
    const started =
      id === undefined
        ? this.#admit(listed, undefined, { input: (await check(listed, given)).input, beginsAt, trace }, onTick)
        : await this.#startAs(id, listed, { input: given, beginsAt, trace }, onTick);
    await this.engine.store.synced();
    return started;
  }

  /** Calls `use` with the run that has an id, if any. Until it is done, nobody else can give that id to a run. */
  async withId<Result>(id: string, use: (owner: Owner | undefined) => Result | Promise<Result>): Promise<Result> {
    for (let earlier; (earlier = this.#claimed.get(id));) await earlier.catch(() => undefined);
    const work = this.#ownerOf(id).then(use);
    this.#claimed.set(id, work);
    try {
      return await work;
    } finally {
      this.#claimed.delete(id);
    }
  }

  /** Starts a run whose input has been checked. If it has an id, call this inside `withId`. */
  begin(listed: Listed, id: string | undefined, fields: Fields, onTick?: OnTick): { number: number; id: string } {
    const { coordinator, store, clock } = this.engine;
    coordinator.throwIfClosed();
    const { input, given, parent, beginsAt, trace } = fields;
    const { name: workflow, version, tiers, values } = listed.definition;
    const at = clock.now();
    const within = tiers.at(-1)?.within;
    const nonce = makeNonce(store.epoch, store.counts.nextNumber);
    const started: Started = {
      type: 'started',
      id: id ?? this.#freeId(nonce),
      nonce,
      at,
      workflow,
      version,
      plan: listed.fingerprint,
      input,
      given,
      fields: values.stamp,
      beginsAt,
      deadline: within === undefined ? undefined : (beginsAt ?? at) + within,
      parent,
      trace,
    };
    const span = isTracing() ? spanOfStart(started) : undefined;
    if (span) {
      started.trace = span.trace ?? trace;
      coordinator.subscribe(this.#spans);
    }
    const number = coordinator.begin(listed, started, onTick);
    if (span) store.afterSync(() => span.end());
    return { number, id: started.id };
  }

  #freeId(nonce: string): string {
    let id = nonce;
    while (this.#spokenFor.delete(id)) id = nextSpareId(id);
    return id;
  }

  async #ownerOf(id: string): Promise<Owner | undefined> {
    const { coordinator } = this.engine;
    const number = await coordinator.numberOf(id);
    if (number === undefined) return undefined;
    return coordinator.withRun(number, ({ state }) => ({ number, ...state.started })).catch(unlessDeleted);
  }

  #startAs(
    id: string,
    listed: Listed,
    request: Omit<Fields, 'input'> & { input: unknown },
    onTick: OnTick | undefined,
  ): Promise<string> {
    const { epoch, counts } = this.engine.store;
    const { name, input: schema, values } = listed.definition;
    if ((numberOfGeneratedId(id, epoch) ?? 0) >= counts.nextNumber) this.#spokenFor.add(id);
    // The caller may change its object while the id is looked up.
    const given = snapshotOf(request.input);
    return this.withId(id, async (owner) => {
      if (owner?.workflow === name && !owner.parent && wasGiven(owner, given, values.types)) return id;
      // A transform may change what it is given.
      const { input, parsed } = await check(listed, isSyncZod(schema) ? given : snapshotOf(given));
      if (!owner) {
        const fields = { ...request, input, given: fingerprintIfOther(given, parsed, input, values.types) };
        return this.#admit(listed, id, fields, onTick);
      }
      const conflict = conflictOf(owner, listed, input);
      if (!conflict) return id;
      await this.engine.store.synced();
      throw new AmendsError('RunConflictError', `The id "${id}" is taken by ${conflict}. Choose another id.`);
    });
  }

  #admit(listed: Listed, id: string | undefined, fields: Fields, onTick: OnTick | undefined): string {
    const { coordinator } = this.engine;
    coordinator.throwIfClosed();
    const { maxUnfinished = Infinity, maxUnfinishedBytes = Infinity } = this.caps;
    const { size, bytes } = coordinator.unfinished;
    if (!onTick && size >= maxUnfinished) throw overloaded(maxUnfinished, 'unfinished runs', 'maxUnfinished');
    if (!onTick && bytes >= maxUnfinishedBytes) {
      throw overloaded(maxUnfinishedBytes, 'bytes in unfinished runs', 'maxUnfinishedBytes');
    }
    return this.begin(listed, id, fields, onTick).id;
  }
}

async function check({ definition }: Listed, given: unknown): Promise<{ input: Encoded; parsed: unknown }> {
  try {
    const { value } = await parse(definition.input, given);
    return { input: encode(value, definition.values.types), parsed: value };
  } catch (error) {
    throw invalidInput(`The input of workflow "${definition.name}"`, error);
  }
}

/** An input that was given in another form, but that its schema has made the same, is no conflict. */
function conflictOf(existing: Started, { definition }: Listed, input: Encoded): string | undefined {
  if (existing.parent) return `the child "${existing.parent.step}" of run "${existing.parent.id}"`;
  const owner = `a run of workflow "${existing.workflow}"`;
  if (existing.workflow !== definition.name) return owner;
  const isSame = isSameValue(definition.values.withDefaults(undefined, existing.input), input);
  return isSame ? undefined : `${owner} with another input`;
}

function overloaded(limit: number, unit: string, option: keyof Caps): AmendsError {
  return new AmendsError(
    'OverloadedError',
    `The coordinator has reached its limit of ${limit.toLocaleString('en-US')} ${unit}, and nothing was started. ` +
      `Try again once some have ended, or raise "${option}".`,
  );
}
