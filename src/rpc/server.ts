import { every, type Cancel, type Clock } from '../clock.js';
import type { Delivery } from './carrier.js';
import { decodeRequest, encodeError, encodeValue, styleOf } from './codec.js';
import { isRequestForPiece, LongAnswers } from './long-answers.js';
import { invoke, METHODS } from './methods.js';
import type { Service } from './service.js';

const TICK_MS = 500;
/** On a lossy carrier, a request that its client has not repeated for this long counts as withdrawn. */
const ABANDONED_MS = 10_000;

/** An `AbortSignal` is costly to make, so only a request that waits on one has one. */
interface OpenRequest {
  isWithdrawn: boolean;
  wait: AbortController | undefined;
  ageMs: number;
}

export interface RpcServerOptions {
  delivery: Delivery;
  clock: Clock;
}

/** Answers the requests that one carrier brings. The carrier names each by a key, which all its copies share. */
export class RpcServer {
  readonly #delivery: Delivery;
  readonly #open = new Map<string, OpenRequest>();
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
    const open = this.#open.get(key);
    if (open) abandon(open);
    this.#open.delete(key);
  }

  /** The requests that are under way are still answered. */
  close(): void {
    this.#stopTicking?.();
    this.#longAnswers.close();
  }

  async #answer(key: string, request: string, reply: (answer: string) => void): Promise<void> {
    const open: OpenRequest = { isWithdrawn: false, wait: undefined, ageMs: 0 };
    this.#open.set(key, open);
    let style = styleOf(request);
    let answer: string;
    let errorName: string | undefined;
    try {
      const { method, argument, style: readable } = decodeRequest(request);
      style = readable;
      if (METHODS[method].abortable) open.wait = new AbortController();
      const asked = { method, argument, signal: open.wait?.signal };
      const encoded = encodeValue(await invoke(this.service, asked), asked, style);
      answer = typeof encoded === 'string' ? encoded : this.#longAnswers.offer(encoded);
    } catch (error) {
      answer = encodeError(error, style);
      if (error instanceof Error) errorName = error.name;
    }
    if (this.#open.get(key) === open) this.#open.delete(key);
    if (errorName === 'OverloadedError' && this.#delivery === 'lossy') this.#refused.set(key, { answer, ageMs: 0 });
    const isForTheNext = errorName === 'ClosedError' && this.#delivery !== 'direct';
    if (!open.isWithdrawn && !isForTheNext) reply(answer);
  }

  #tick(): void {
    for (const open of this.#open.values()) if ((open.ageMs += TICK_MS) > ABANDONED_MS) abandon(open);
    for (const [key, refusal] of this.#refused)
      if ((refusal.ageMs += TICK_MS) > ABANDONED_MS) this.#refused.delete(key);
  }
}

function abandon(open: OpenRequest): void {
  open.isWithdrawn = true;
  open.wait?.abort();
}
