import { isDeepStrictEqual } from 'node:util';
import type { Started } from '../core/facts.js';
import { AmendsError } from '../errors.js';
import type { StartRequest } from '../rpc/service.js';
import { decode, encode, encodeSorted, type Encoded } from '../values/encoding.js';
import { invalidInput } from '../values/given.js';
import { fingerprintOf, type Listed } from '../plan/catalog.js';
import { encodeChecked } from '../worker/validate.js';
import { beginRun } from './begin-run.js';
import type { Coordinator } from './coordinator/coordinator.js';
import { unlessDeleted } from './coordinator/run-cache.js';

type Proposal = Pick<Started, 'workflow' | 'input' | 'given' | 'trace'> & { onBegin?: () => void };

/** Checks requests to start a run, and makes them safe to repeat. */
export class Starter {
  /** Ids that are being looked up. A second start with the same id waits its turn. */
  readonly #underWay = new Map<string, Promise<unknown>>();

  constructor(private readonly coordinator: Coordinator) {}

  /**
   * `onBegin` comes with a schedule's tick. What it writes shares a batch with the start, and it is not called if the run
   * exists. A tick has no client to try again, so no overload refuses it.
   */
  async start({ workflow, version, id, input: raw, trace }: StartRequest, onBegin?: () => void): Promise<string> {
    const listed = this.coordinator.options.catalog.demand(workflow, version);
    let input: Encoded;
    try {
      input = await encodeChecked(listed.definition.input, raw);
    } catch (error) {
      throw invalidInput(`The input of workflow "${workflow}"`, error);
    }

    const started =
      id === undefined
        ? this.#begin(listed, undefined, { workflow, input, trace, onBegin })
        : await this.#inTurn(id, listed, { workflow, input, given: fingerprintIfOther(raw, input), trace, onBegin });
    await this.coordinator.journal.synced();
    return started;
  }

  async #inTurn(id: string, listed: Listed, proposal: Proposal): Promise<string> {
    for (let earlier; (earlier = this.#underWay.get(id));) await earlier.catch(() => undefined);
    const work = this.#beginUnlessKnown(id, listed, proposal);
    this.#underWay.set(id, work);
    try {
      return await work;
    } finally {
      this.#underWay.delete(id);
    }
  }

  async #beginUnlessKnown(id: string, listed: Listed, proposal: Proposal): Promise<string> {
    const { runs, journal } = this.coordinator;
    let existing = runs.byId.get(id)?.state.started;
    if (!existing) {
      const number = await journal.find(id);
      const stored = number === undefined ? undefined : await runs.read(number).catch(unlessDeleted);
      if (!stored) return this.#begin(listed, id, proposal);
      existing = stored.run.state.started;
    }
    const conflict = conflictOf(existing, proposal);
    if (!conflict) return id;
    await journal.synced();
    throw new AmendsError('RunConflictError', `The id "${id}" is taken by ${conflict}. Choose another id.`);
  }

  #begin(listed: Listed, id: string | undefined, proposal: Proposal): string {
    if (this.coordinator.refusal) throw this.coordinator.refusal;
    if (proposal.onBegin) proposal.onBegin();
    else refuseIfFull(this.coordinator);
    return beginRun(this.coordinator, listed, id, proposal).id;
  }
}

function refuseIfFull({ runs, options: { maxUnfinished = Infinity } }: Coordinator): void {
  if (runs.byNumber.size < maxUnfinished) return;
  throw new AmendsError(
    'OverloadedError',
    `The coordinator has reached its limit of ${maxUnfinished.toLocaleString('en-US')} unfinished runs, and nothing ` +
      'was started. Try again once some have ended, or raise "maxUnfinished".',
  );
}

/** A schema may fill in a default that differs each time, so the input as it was given is remembered too. */
function fingerprintIfOther(raw: unknown, parsed: Encoded): string | undefined {
  try {
    return encode(raw) === parsed ? undefined : fingerprintOf(encodeSorted(raw));
  } catch {
    return undefined;
  }
}

function conflictOf(existing: Started, { workflow, input, given }: Proposal): string | undefined {
  const owner = `a run of workflow "${existing.workflow}"`;
  if (existing.workflow !== workflow) return owner;
  const same =
    (given !== undefined && existing.given === given) || isDeepStrictEqual(decode(existing.input), decode(input));
  return same ? undefined : `${owner} with another input`;
}
