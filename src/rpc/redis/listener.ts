import { every, type Cancel } from '../../clock.js';
import { clientMailbox, FROM_CLIENTS, TICK_MS } from '../../transport/remote/broker.js';
import { fromClient, read, type FromClient, type ToClient } from '../../transport/remote/messages.js';
import { Outbox } from '../../transport/remote/outbox.js';
import type { RemoteOptions } from '../../transport/remote/remote-transport.js';
import { isError, isGoodbye, serve } from '../codec.js';
import type { Service } from '../service.js';

/** Ticks after which a request that its client has stopped repeating is dropped. */
const ABANDONED = 20;

/** Answers the clients that reach a coordinator through the broker. */
export class RequestServer {
  readonly #open = new Map<string, { controller: AbortController; age: number }>();
  /** Starts that were refused for overload. A copy that comes later must not start what its client was told had not. */
  readonly #refused = new Map<string, { answer: string; age: number }>();
  readonly #outbox: Outbox<ToClient>;
  #stopTicking: Cancel | undefined;

  constructor(
    private readonly service: Service,
    private readonly options: RemoteOptions,
  ) {
    const { broker, clock } = options;
    this.#outbox = new Outbox<ToClient>(
      clock,
      () => [],
      (client, answers) => broker.post(clientMailbox(client), JSON.stringify(answers)),
    );
  }

  listen(): void {
    const { broker, clock, epoch, warn } = this.options;
    broker.listen(FROM_CLIENTS, (text) => {
      const message = read(fromClient, text, warn);
      if (message?.epoch === epoch) for (const request of message.requests) void this.#answer(message.client, request);
    });
    this.#stopTicking = every(clock, TICK_MS, () => {
      for (const request of this.#open.values()) if (++request.age > ABANDONED) request.controller.abort();
      for (const [key, refusal] of this.#refused) if (++refusal.age > ABANDONED) this.#refused.delete(key);
    });
  }

  close(): void {
    this.#stopTicking?.();
    this.#outbox.flush();
  }

  async #answer(client: string, [number, request]: FromClient['requests'][number]): Promise<void> {
    const key = `${client}/${number}`;
    const known = this.#open.get(key);
    if (known) return void (known.age = 0);
    const refusal = this.#refused.get(key);
    if (refusal) return void this.#outbox.to(client).push([number, refusal.answer]);
    const controller = new AbortController();
    this.#open.set(key, { controller, age: 0 });
    const answer = await serve(this.service, request, controller.signal);
    this.#open.delete(key);
    if (isError(answer, 'OverloadedError')) this.#refused.set(key, { answer, age: 0 });
    if (!controller.signal.aborted && !isGoodbye(answer)) this.#outbox.to(client).push([number, answer]);
  }
}
