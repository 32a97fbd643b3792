import { every, type Cancel, type Clock } from '../clock.js';
import type { Delivery } from './carrier.js';
import { decodeRequest, encodeError, encodeValue, styleOf } from './codec.js';
import { isRequestForPiece, LongAnswers } from './long-answers.js';
import { invoke } from './methods.js';
import type { Service } from './service.js';

const TICK_MS = 500;
/** On a lossy carrier, a request that its client has not repeated for this long counts as withdrawn. */
const ABANDONED_MS = 10_000;

export interface RpcServerOptions {
  delivery: Delivery;
  clock: Clock;
}

/** Answers the requests that one carrier brings. The carrier names each by a key, which all its copies share. */
export class RpcServer {
  readonly #delivery: Delivery;
  readonly #open = new Map<string, { readonly withdrawn: AbortController; ageMs: number }>();
  /** Requests that were refused for overload. A later copy must not do what its client was told had not been done. */
  readonly #refused = new Map<string, { readonly answer: string; ageMs: number }>();
  readonly #longAnswers: LongAnswers;
  readonly #stopTicking: Cancel | undefined;

  constructor(
    private readonly service: Service,
    { delivery, clock }: RpcServerOptions,
  ) {
    this.#delivery = delivery;
    this.#longAnswers = new LongAnswers(clock);
    if (delivery === 'lossy') this.#stopTicking = every(clock, TICK_MS, () => this.#tick());
  }

  /** An error is an answer too. A request that is withdrawn, or is left for the next coordinator, gets no `reply`. */
  receive(key: string, request: string, reply: (answer: string) => void): void {
    const open = this.#open.get(key);
    const refusal = this.#refused.get(key);
    if (open) open.ageMs = 0;
    else if (refusal) reply(refusal.answer);
    else if (isRequestForPiece(request)) reply(this.#longAnswers.answer(request));
    else void this.#answer(key, request, reply);
  }

  /** Ends any wait on the request's behalf. If its key comes again, that is a new request. */
  withdraw(key: string): void {
    this.#open.get(key)?.withdrawn.abort();
    this.#open.delete(key);
  }

  /** The requests that are under way are still answered. */
  close(): void {
    this.#stopTicking?.();
    this.#longAnswers.close();
  }

  async #answer(key: string, request: string, reply: (answer: string) => void): Promise<void> {
    const open = { withdrawn: new AbortController(), ageMs: 0 };
    const { signal } = open.withdrawn;
    this.#open.set(key, open);
    let style = styleOf(request);
    let answer: string;
    let errorName: string | undefined;
    try {
      const asked = { ...decodeRequest(request), signal };
      style = asked.style;
      const encoded = encodeValue(await invoke(this.service, asked), asked, style);
      answer = typeof encoded === 'string' ? encoded : this.#longAnswers.offer(encoded);
    } catch (error) {
      answer = encodeError(error, style);
      if (error instanceof Error) errorName = error.name;
    }
    if (this.#open.get(key) === open) this.#open.delete(key);
    if (errorName === 'OverloadedError' && this.#delivery === 'lossy') this.#refused.set(key, { answer, ageMs: 0 });
    const isForTheNext = errorName === 'ClosedError' && this.#delivery !== 'direct';
    if (!signal.aborted && !isForTheNext) reply(answer);
  }

  #tick(): void {
    for (const open of this.#open.values()) if ((open.ageMs += TICK_MS) > ABANDONED_MS) open.withdrawn.abort();
    for (const [key, refusal] of this.#refused)
      if ((refusal.ageMs += TICK_MS) > ABANDONED_MS) this.#refused.delete(key);
  }
}
