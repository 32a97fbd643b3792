import { AmendsError } from '../errors.js';
import type { CompleteRequest } from '../rpc/service.js';
import type { KeptOutcome } from '../store/records.js';
import { bytesOfKept } from '../store/token-index.js';
import { HOUR } from '../time/duration.js';
import { encodeGiven } from '../values/given.js';
import { MAX_VALUE_BYTES, MIB } from '../values/limits.js';
import type { EngineContext } from './context.js';

const KEPT_FOR_MS = 24 * HOUR;
const MAX_KEPT = 100_000;
const MAX_KEPT_BYTES = 256 * MIB;

/** The outcomes whose tokens no step has yet, as when a webhook outruns the handler that made the call. */
export class KeptOutcomes {
  constructor(
    private readonly engine: EngineContext,
    private readonly inTurn: (token: string, work: () => Promise<void>) => Promise<void>,
  ) {}

  isCurrent({ at }: KeptOutcome): boolean {
    return this.engine.clock.now() < at + KEPT_FOR_MS;
  }

  /** Call it in the token's turn. No step has acted on a kept refusal, so a success simply takes its place. */
  async keep(token: string, said: Omit<CompleteRequest, 'token'>): Promise<'kept' | 'repeated'> {
    const { coordinator, store, clock } = this.engine;
    const stored = await store.tokens.keptFor(token);
    coordinator.throwIfClosed();
    const earlier = stored && this.isCurrent(stored) ? stored : undefined;
    const { refused } = said;
    if (earlier?.output !== undefined) {
      if (refused === undefined) return 'repeated';
      if (earlier.refused === undefined) store.tokens.keep(token, stored, { ...earlier, refused });
      throw contradiction(token, ' That success is kept until a step has the token.');
    }
    if (earlier && refused !== undefined) return 'repeated';
    const next = { at: clock.now(), ...(refused === undefined ? successOf(token, said) : { refused }) };
    const { count, bytes } = store.tokens.keptTotal;
    if (
      (!stored && count >= MAX_KEPT) ||
      bytes + bytesOfKept(token, next) - bytesOfKept(token, stored) > MAX_KEPT_BYTES
    ) {
      throw new AmendsError(
        'OverloadedError',
        `No step has the token "${token}", and the limit of 100,000 outcomes or 256 MiB that wait for their tokens has ` +
          'been reached. Nothing was kept. Try again later, and check that these tokens are those given to pending().',
      );
    }
    store.tokens.keep(token, stored, next);
    return 'kept';
  }

  /** Retention drops them too, but an engine may have none. */
  async dropExpiredIfFull(): Promise<void> {
    const { count, bytes } = this.engine.store.tokens.keptTotal;
    if (count >= MAX_KEPT || bytes + 2 * MAX_VALUE_BYTES > MAX_KEPT_BYTES) await this.dropExpired();
  }

  /** Resolves to whether there may be more. */
  async dropExpired(): Promise<boolean> {
    const { store, clock } = this.engine;
    // Each is read, and may be large.
    const limit = Math.min(store.limits.deletions, 32);
    const due = store.tokens.keptTotal.count > 0 ? await store.keptExpiries.due(clock.now() - KEPT_FOR_MS, limit) : [];
    const drop = async (token: string) => {
      const kept = await store.tokens.keptFor(token);
      if (kept && !this.isCurrent(kept)) store.tokens.keep(token, kept, undefined);
    };
    await Promise.all(due.map(({ token = '' }) => this.inTurn(token, () => drop(token))));
    return due.length === limit;
  }
}

/** An output that cannot be stored is turned away. Once its step is known, a schema may yet make plain data of it. */
function successOf(
  token: string,
  { output, isJson, unsendable }: Omit<CompleteRequest, 'token'>,
): Omit<KeptOutcome, 'at'> {
  const what = `No step has the token "${token}" yet, and its outcome was not kept, because the output`;
  if (unsendable !== undefined) throw new AmendsError('InvalidInputError', `${what} ${unsendable}`);
  return { output: encodeGiven(output, what), isJson };
}

export function contradiction(token: string, more: string): AmendsError {
  return new AmendsError('RunStateError', `The token "${token}" cannot be refused, because it has succeeded.${more}`);
}
