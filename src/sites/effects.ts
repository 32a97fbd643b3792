import type { SiteCall } from '../plan/site.js';
import { NeedsOperator, outcomeOfThrow, Refusal, withMinimumWait } from '../worker/endings.js';

/**
 * The requests or jobs of one call. `Refusal` and `RetryLater` tell the engine that nothing happened, so that it sends
 * no undo. That a second request did nothing does not make this true of the first.
 */
export class Effects {
  /** How many have taken effect, or may have. */
  #count = 0;
  #hold: NeedsOperator | undefined;
  readonly #refusals = new WeakSet<object>();
  readonly #numbers = new Map<string, number>();
  readonly #controller = new AbortController();

  /** `member` is what the handler knows them by. */
  constructor(
    private readonly call: SiteCall,
    private readonly member: string,
  ) {}

  /** Aborts with the call's signal, and when the handler has ended, so that nothing outlives it. */
  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  async during(handler: () => Promise<string>): Promise<string> {
    const { signal } = this.call;
    signal.throwIfAborted();
    const abort = () => this.#controller.abort(signal.reason);
    signal.addEventListener('abort', abort, { once: true });
    const [ending] = await Promise.allSettled([handler()]);
    signal.removeEventListener('abort', abort);
    this.#controller.abort(usedAfterReturn(this.member));
    return ending.status === 'fulfilled' ? ending.value : this.#rethrow(ending.reason);
  }

  /** Numbers those of one name from 1. */
  numberOf(name: string): number {
    const number = (this.#numbers.get(name) ?? 0) + 1;
    this.#numbers.set(name, number);
    return number;
  }

  /** Counts one from before it is sent. Returns how to take it back, once it is known to have done nothing. */
  add(): () => void {
    this.#count++;
    return () => this.#count--;
  }

  /** One that the handler makes is its own verdict, as on a 200 that says "declined", and stands. */
  refusal(message: string): Refusal {
    const refusal = new Refusal(message);
    this.#refusals.add(refusal);
    return refusal;
  }

  /** Has a step in doubt held for an operator, even if the handler wraps this error in one of its own. */
  hold(message: string): NeedsOperator {
    return (this.#hold = new NeedsOperator(message, { retrying: false }));
  }

  #rethrow(thrown: unknown): never {
    const { handler, kind, inDoubtSince } = this.call;
    const isVerdict = handler === 'resolve' && thrown instanceof Refusal;
    if (this.#hold && !isVerdict) throw this.#hold;
    // Once the engine assumes an effect, only a refusal from `resolve` changes its mind. It must come to assume one for
    // an undo too, since the age of a key is counted from then.
    const wouldBeBelieved = isVerdict || inDoubtSince === undefined;
    if (this.#count === 0 || kind === 'read' || !wouldBeBelieved) throw thrown;
    // Whoever made a `RetryLater`, the writes will be sent again, for however long the step is put off.
    const outcome = outcomeOfThrow(thrown);
    if (outcome.type !== 'deferred' && !this.#refusals.has(thrown as object)) throw thrown;
    const error = new Error('The handler was turned down after part of its work may have taken effect.', {
      cause: thrown,
    });
    throw withMinimumWait(error, outcome.type === 'deferred' ? outcome.after : undefined);
  }
}

export function usedAfterReturn(member: string): Error {
  return new Error(`"${member}" was used after its handler had returned. An "await" may be missing.`);
}
