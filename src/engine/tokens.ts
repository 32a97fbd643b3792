import type { CompleteResult } from '../api/types.js';
import { readingOf } from '../core/defaults.js';
import { isForward, type Completion, type PendingOutcome } from '../core/facts.js';
import { parseTaskId, runNumberOf } from '../core/ids.js';
import { needsOf } from '../core/outputs.js';
import { ensured } from '../core/predicate.js';
import { findNode, nameOf, type RunState, type StepState } from '../core/state.js';
import { bearingOf, isFree } from '../core/tokens.js';
import { messageOf, present } from '../errors.js';
import { KeyedMutex } from './keyed-mutex.js';
import type { CompleteRequest } from '../rpc/service.js';
import type { KeptOutcome, StoredToken } from '../store/records.js';
import type { TokenChange } from '../store/token-index.js';
import type { Types } from '../values/classes.js';
import { decodeGiven } from '../values/given.js';
import type { StandardSchema } from '../values/standard-schema.js';
import { invalidOutput } from '../worker/endings.js';
import { checkGiven } from '../worker/validate.js';
import type { EngineContext } from './context.js';
import type { PendingReports } from './coordinator/coordinator.js';
import { contradiction, KeptOutcomes } from './kept-outcomes.js';
import { unlessDeleted } from './read-run.js';
import { definitionFor } from './requests.js';

/** What has been said of a token, before any schema has seen it. */
type Said = Omit<CompleteRequest, 'token'>;

/** Gives JSON the types that a schema asks for and that JSON lacks. */
export type ReviveOutput = (json: unknown, schema: StandardSchema, types: Types) => Promise<unknown>;

/**
 * Brings the tokens of pending steps and their outcomes together, in whichever order they come. All work on one token takes
 * turns, and each turn lasts until its writes are synced, so the index can be believed as it is read.
 */
export class Tokens implements PendingReports {
  readonly #turns = new KeyedMutex();
  readonly #kept: KeptOutcomes;

  constructor(
    private readonly engine: EngineContext,
    private readonly revive: ReviveOutput,
  ) {
    this.#kept = new KeptOutcomes(engine, (token, work) => this.#inTurn(token, work));
  }

  async complete({ token, ...said }: CompleteRequest): Promise<CompleteResult> {
    await this.#kept.dropExpiredIfFull();
    const status = await this.#inTurn(token, async () => {
      const owner = await this.#ownerOf(token);
      return (owner && (await this.#tell(token, owner, said))) ?? this.#kept.keep(token, said);
    });
    return { status };
  }

  /** The token is indexed, and what was kept for it is applied, in the batch of the handler's answer. */
  report(taskId: string, outcome: PendingOutcome): Promise<void> {
    const { coordinator, store } = this.engine;
    const { nonce, node, task } = parseTaskId(taskId);
    const [number, { token }] = [runNumberOf(nonce), outcome];
    return this.#inTurn(token, async () => {
      if (!(number >= 1 && number < store.counts.nextNumber)) return;
      const [owner, kept] = await Promise.all([this.#ownerOf(token), store.tokens.keptFor(token)]).catch(
        (error: unknown) => {
          // A handler in this process reports only once, so its task would be in flight until the next recovery.
          if (coordinator.phase !== 'stopped') store.fail(error as Error);
          throw error;
        },
      );
      const clash = owner && (await this.#clashWith(token, owner, number));
      const early =
        kept && clash === undefined && this.#kept.isCurrent(kept) ? await this.#early(number, node, task, kept) : [];
      await coordinator
        .withRun(number, (run, send) => {
          if (run.state.started.nonce !== nonce) return;
          send({ type: 'report', node, task, outcome: { ...outcome, clash }, early }, (state, facts) => {
            const isTaken = facts.some(
              (fact) => 'outcome' in fact && fact.outcome.type === 'pending' && fact.outcome.clash === undefined,
            );
            return isTaken ? this.#changeOf(token, number, state, kept) : undefined;
          });
        })
        .catch(unlessDeleted);
    });
  }

  caughtUp(): Promise<void> {
    return this.#turns.drained();
  }

  /** Deletes some of what has outlived its use. Resolves to whether there may be more. */
  async expire(retentionMs: number): Promise<boolean> {
    const { coordinator, store, clock } = this.engine;
    const cutoff = clock.now() - retentionMs;
    const due = store.counts.expiries ? await store.expiries.due(cutoff, store.limits.deletions) : [];
    if (coordinator.closedBy) return false;
    await Promise.all(
      due.map(async (expiry) => {
        const { token } = expiry;
        if (token === undefined) {
          store.expiries.removeWithEntry(expiry);
          return;
        }
        await this.#inTurn(token, async () => {
          const owner = await this.#ownerOf(token);
          const overAt = owner?.forgottenAt ?? owner?.freedAt;
          if (!owner || (overAt ?? Infinity) <= cutoff) {
            store.expiries.removeWithEntry(expiry);
            return;
          }
          // One that has been forgotten or freed since has a reminder of its own.
          if (overAt === undefined) store.expiries.add({ ...expiry, time: clock.now() });
          store.expiries.remove(expiry);
        });
      }),
    );
    await store.synced();
    return (await this.#kept.dropExpired()) || due.length === store.limits.deletions;
  }

  #inTurn<Result>(token: string, work: () => Promise<Result>): Promise<Result> {
    return this.#turns.hold(token, () => work().finally(() => this.engine.store.synced()));
  }

  #changeOf(token: string, run: number, state: RunState, applied?: KeptOutcome): TokenChange {
    const at = this.engine.clock.now();
    return { token, at, owner: { run, freedAt: isFreeIn(state, token) ? at : undefined }, applied };
  }

  /** The tokens of a run that has been deleted are free. */
  async #ownerOf(token: string): Promise<StoredToken | undefined> {
    const { store } = this.engine;
    const owner = await store.tokens.ownerOf(token);
    return owner && !(await store.wasDeleted(owner.run)) ? owner : undefined;
  }

  /** The core sees to the steps that a run still has. */
  async #clashWith(token: string, owner: StoredToken, number: number): Promise<string | undefined> {
    if (owner.freedAt !== undefined || (owner.run === number && owner.forgottenAt === undefined)) return undefined;
    if (owner.run === number) return `The token "${token}" belongs to a step of an earlier round.`;
    const id = await this.engine.coordinator.withRun(owner.run, (run) => run.id).catch(unlessDeleted);
    return id === undefined ? undefined : `The token "${token}" belongs to a step of run "${id}".`;
  }

  /** Resolves to nothing if the run has just been deleted. */
  async #tell(token: string, owner: StoredToken, said: Said): Promise<'applied' | 'repeated' | undefined> {
    const { coordinator, store } = this.engine;
    if (owner.forgottenAt !== undefined) return answerFor(token, owner.verdict, said);
    const type = said.refused === undefined ? 'succeeded' : 'refused';
    const run = await coordinator.withRun(owner.run, ({ state }) => state).catch(unlessDeleted);
    if (!run) return undefined;
    const known = run.tokens?.get(token);
    if (known && bearingOf(known, { type }) === 'repeated') return 'repeated';
    const outcome = known && (await this.#completionOf(run, known.step, known.isForward, said));
    const status = await coordinator
      .withRun(owner.run, ({ state }, send) => {
        coordinator.throwIfClosed();
        const latest = state.tokens?.get(token);
        if (!latest || !outcome) {
          const forgotten = state.forgotten?.flatMap(({ tokens }) => tokens).find((other) => other.token === token);
          return forgotten ? answerFor(token, forgotten.verdict, said) : 'moved';
        }
        const bearing = bearingOf(latest, outcome);
        const wasFree = isFree(latest);
        send({ type: 'complete', token, outcome }, (after) =>
          wasFree === isFreeIn(after, token) ? undefined : this.#changeOf(token, owner.run, after),
        );
        if (bearing !== 'contradiction') return bearing === 'news' ? 'applied' : bearing;
        throw contradiction(
          token,
          ` "${nameOf(latest.step)}" of run "${state.started.id}" has taken that, and its history notes this refusal.`,
        );
      })
      .catch(unlessDeleted);
    if (status !== 'moved') return status;
    // Its round has left the run's records since the index was read.
    await store.synced();
    const moved = await this.#ownerOf(token);
    return moved?.forgottenAt === undefined ? undefined : answerFor(token, moved.verdict, said);
  }

  async #early(number: number, node: number, task: number, kept: KeptOutcome): Promise<Completion[]> {
    const run = await this.engine.coordinator.withRun(number, ({ state }) => state).catch(unlessDeleted);
    const step = run && findNode(run, node);
    if (!run || !step?.isStep) return [];
    const { output, isJson, refused } = kept;
    const success = output === undefined ? [] : [{ output: decodeGiven(output), isJson }];
    // Only a forward attempt reports late.
    const forward = task < step.task || step.flight === 'none' || isForward(step.handler);
    const all = [...success, ...(refused === undefined ? [] : [{ refused }])];
    return Promise.all(all.map((said) => this.#completionOf(run, step, forward, said)));
  }

  /** An output goes through the same checks as one that a handler returns. */
  async #completionOf(run: RunState, step: StepState, forward: boolean, said: Said): Promise<Completion> {
    if (said.refused !== undefined) return { type: 'refused', error: { name: 'Refusal', message: said.refused } };
    if (!forward) return { type: 'succeeded' };
    const definition = definitionFor(this.engine, run);
    const { values } = definition;
    const code = present(definition.code[step.plan.id]?.step, 'the code of a step');
    const name = nameOf(step);
    if (said.unsendable !== undefined) return invalidOutput(`The output of "${name}" ${said.unsendable}`);
    const given = said.isJson && code.output ? await this.revive(said.output, code.output, values.types) : said.output;
    try {
      const output = await checkGiven(code.output, given, `The output of "${name}"`, values.types);
      const task = {
        node: step.plan.id,
        input: run.started.input,
        needs: needsOf(run, step, readingOf(run, definition)),
      };
      return ensured({ type: 'succeeded', output }, { task, code, name, values });
    } catch (error) {
      return invalidOutput(messageOf(error));
    }
  }
}

function isFreeIn(run: RunState, token: string): boolean {
  const state = run.tokens?.get(token);
  return state !== undefined && isFree(state);
}

/** For the token of a forgotten round, in which nothing can change any more. A caller may act once on `applied`. */
function answerFor(token: string, verdict: StoredToken['verdict'], { refused }: Said): 'repeated' {
  if (verdict === 'succeeded' && refused !== undefined) throw contradiction(token, ' Its round is over.');
  return 'repeated';
}
