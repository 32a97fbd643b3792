import type { Started } from '../core/facts.js';
import { makeNonce, nextSpareId, numberOfGeneratedId } from '../core/ids.js';
import { AmendsError } from '../errors.js';
import { isTracing } from '../observability/trace.js';
import type { Listed } from '../plan/catalog.js';
import type { StartRequest } from '../rpc/service.js';
import type { RunStart } from '../store/store.js';
import { encode, type Encoded } from '../values/encoding.js';
import { invalidInput, reviveGiven, StillEncoded } from '../values/given.js';
import { snapshotOf } from '../values/snapshot.js';
import { isSyncZod } from '../worker/sync-zod.js';
import { parse } from '../worker/validate.js';
import type { EngineContext } from './context.js';
import type { Send } from './coordinator/coordinator.js';
import { fingerprintIfOther, isSameValue, wasGiven } from './given-input.js';
import { unlessDeleted } from './read-run.js';
import type { Run } from './run.js';
import { RunSpans, spanOfStart } from './run-spans.js';

type Fields = Pick<Started, 'input' | 'given' | 'parent' | 'beginsAt' | 'trace'>;

/** The run that has an id, as `withRun` gives it. */
interface Owner {
  run: Run;
  send: Send;
}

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
  async start(request: StartRequest, onTick?: OnTick): Promise<string> {
    const { workflow, version, id } = request;
    const listed = this.engine.catalog.demand(workflow, version);
    const started = await (id === undefined
      ? this.#startUnnamed(listed, request, onTick)
      : this.#startAs(id, listed, request, onTick));
    await this.engine.store.synced();
    return started;
  }

  /** Calls `use` with the run that has an id, if any. Until it is done, nobody else can give that id to a run. */
  async withId<Result>(id: string, use: (owner: Owner | undefined) => Result | Promise<Result>): Promise<Result> {
    for (let earlier; (earlier = this.#claimed.get(id));) await earlier.catch(() => undefined);
    const work = this.#withOwner(id, use);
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

  async #withOwner<Result>(id: string, use: (owner: Owner | undefined) => Result | Promise<Result>): Promise<Result> {
    const { coordinator } = this.engine;
    const number = await coordinator.numberOf(id);
    if (number === undefined) return use(undefined);
    // As a list, so that what `use` rejects with is not taken for a deletion.
    const used = await coordinator.withRun(number, (run, send) => [use({ run, send })] as const).catch(unlessDeleted);
    return used ? used[0] : use(undefined);
  }

  async #startUnnamed(listed: Listed, request: StartRequest, onTick?: OnTick): Promise<string> {
    const { input: sent, at: beginsAt, trace } = request;
    this.#refuseIfFull(onTick);
    const { input } = await check(listed, revive(listed, sent));
    return this.#admit(listed, undefined, { input: shared(input, sent), beginsAt, trace }, onTick);
  }

  #startAs(id: string, listed: Listed, request: StartRequest, onTick?: OnTick): Promise<string> {
    const { input: sent, at: beginsAt, trace } = request;
    const { epoch, counts } = this.engine.store;
    const { name, input: schema, values } = listed.definition;
    if ((numberOfGeneratedId(id, epoch) ?? 0) >= counts.nextNumber) this.#spokenFor.add(id);
    const text = sent instanceof StillEncoded ? sent.text : undefined;
    // A caller in this process may change its object while the id is looked up.
    const snapshot = text === undefined ? snapshotOf(revive(listed, sent)) : undefined;
    return this.withId(id, async (found) => {
      const owner = found?.run.state.started;
      if (!owner) this.#refuseIfFull(onTick);
      const mayBeRepeat = owner?.workflow === name && !owner.parent;
      if (mayBeRepeat && owner.given === undefined && owner.input === text) return id;
      const given = text === undefined ? snapshot : revive(listed, sent);
      if (mayBeRepeat && wasGiven(owner, given, values.types)) return id;
      // A transform may change what it is given.
      const { input, parsed } = await check(listed, isSyncZod(schema) ? given : snapshotOf(given));
      if (!owner) {
        const fingerprint = input === text ? undefined : fingerprintIfOther(given, parsed, input, values.types);
        return this.#admit(listed, id, { input: shared(input, sent), given: fingerprint, beginsAt, trace }, onTick);
      }
      const conflict = conflictOf(owner, listed, input);
      if (!conflict) return id;
      await this.engine.store.synced();
      throw new AmendsError('RunConflictError', `The id "${id}" is taken by ${conflict}. Choose another id.`);
    });
  }

  #admit(listed: Listed, id: string | undefined, fields: Fields, onTick: OnTick | undefined): string {
    this.#refuseIfFull(onTick);
    return this.begin(listed, id, fields, onTick).id;
  }

  /** It is asked before an input is checked, so that a refusal costs little, and again after. */
  #refuseIfFull(onTick: OnTick | undefined): void {
    const { coordinator } = this.engine;
    coordinator.throwIfClosed();
    if (onTick) return;
    const { maxUnfinished = Infinity, maxUnfinishedBytes = Infinity } = this.caps;
    const { size, bytes } = coordinator.unfinished;
    if (size >= maxUnfinished) throw overloaded(maxUnfinished, 'unfinished runs', 'maxUnfinished');
    if (bytes >= maxUnfinishedBytes) {
      throw overloaded(maxUnfinishedBytes, 'bytes in unfinished runs', 'maxUnfinishedBytes');
    }
  }
}

function revive({ definition }: Listed, sent: unknown): unknown {
  return reviveGiven(sent, `The input of workflow "${definition.name}"`, definition.values.types);
}

/** A request is kept until it is answered. If it holds the very text that is to be stored, one copy serves both. */
function shared(input: Encoded, sent: unknown): Encoded {
  return sent instanceof StillEncoded && sent.text === input ? sent.text : input;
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
