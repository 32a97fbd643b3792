import { every, type Cancel, type Clock } from '../../clock.js';
import { AmendsError, isExpected } from '../../errors.js';
import { clientMailbox, FROM_CLIENTS, TICK_MS, type Broker } from '../../transport/remote/broker.js';
import { read, toClient, type FromClient, type Warn } from '../../transport/remote/messages.js';
import { Outbox } from '../../transport/remote/outbox.js';
import { forward } from '../codec.js';
import type { Connection, Service } from '../service.js';
import { withStartIds } from '../start-ids.js';

/** Ticks without a coordinator after which a request fails. */
const PATIENCE = 10;
/** Ticks between repeats of a request. */
const REPEAT = 4;

interface Pending {
  readonly request: string;
  /** It outlasts any absence of the coordinator. */
  readonly patient: boolean;
  readonly settle: (answer: string | Error) => void;
  /** The coordinator that it was last sent to. */
  sentTo: string | undefined;
  age: number;
  /** Ticks in a row at which there was no coordinator. */
  alone: number;
}

export interface RemoteClientOptions {
  /** Letters and digits that no other client is given. */
  id: string;
  broker: Broker;
  clock: Clock;
  warn: Warn;
}

/** Reaches a coordinator through the broker. It repeats each request until it is answered, across restarts. */
export class RemoteClient implements Connection {
  readonly service: Service;
  readonly #pending = new Map<number, Pending>();
  readonly #outbox: Outbox<FromClient['requests']>;
  #counter = 0;
  /** The coordinator that is up. */
  #epoch: string | undefined;
  #everMet = false;
  #reachable = false;
  /** Why not, if the broker knows. */
  #trouble: string | undefined;
  #checking = false;
  #closed = false;
  #stopTicking: Cancel | undefined;

  constructor(private readonly options: RemoteClientOptions) {
    const { id, broker, clock } = options;
    this.#outbox = new Outbox<FromClient['requests']>(
      clock,
      () => [],
      (epoch, requests) => {
        broker.post(FROM_CLIENTS, JSON.stringify({ client: id, epoch, requests } satisfies FromClient));
      },
    );
    const forwarded = forward((request, { method, signal }) => this.#ask(request, method === 'result', signal));
    this.service = withStartIds(forwarded, id);
  }

  async open(): Promise<void> {
    const { id, broker, clock, warn } = this.options;
    await broker.connect();
    broker.listen(clientMailbox(id), (text) => {
      for (const [number, answer] of read(toClient, text, warn) ?? []) this.#pending.get(number)?.settle(answer);
    });
    await this.#lookForCoordinator();
    this.#stopTicking = every(clock, TICK_MS, () => this.#tick());
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#stopTicking?.();
    for (const pending of this.#pending.values()) giveUp(pending, 'ClosedError', 'The client is closed.');
    await this.options.broker.close();
  }

  #ask(request: string, waitsForRun: boolean, signal: AbortSignal | undefined): Promise<string> {
    if (this.#closed) return Promise.reject(new AmendsError('ClosedError', 'The client is closed.'));
    return new Promise((resolve, reject) => {
      const number = ++this.#counter;
      const onAbort = () => {
        this.#pending.delete(number);
        reject(signal?.reason as Error);
      };
      const settle = (answer: string | Error) => {
        this.#pending.delete(number);
        signal?.removeEventListener('abort', onAbort);
        if (typeof answer === 'string') resolve(answer);
        else reject(answer);
      };
      const pending: Pending = { request, patient: waitsForRun, settle, sentTo: undefined, age: 0, alone: 0 };
      signal?.addEventListener('abort', onAbort);
      this.#pending.set(number, pending);
      this.#send(number, pending);
    });
  }

  #send(number: number, pending: Pending): void {
    if (this.#epoch === undefined) return;
    pending.sentTo = this.#epoch;
    this.#outbox.to(this.#epoch).push([number, pending.request]);
  }

  #tick(): void {
    // A reading that has taken a whole tick counts as a failed one.
    if (this.#checking) this.#reachable = false;
    else void this.#lookForCoordinator();
    const isUp = this.#reachable && this.#epoch !== undefined;
    for (const [number, pending] of this.#pending) {
      pending.alone = isUp ? 0 : pending.alone + 1;
      if (isUp && ++pending.age % REPEAT === 0) this.#send(number, pending);
      if (pending.alone < PATIENCE || (pending.patient && this.#everMet)) continue;
      const why = this.#reachable
        ? 'none is running on this Redis with this prefix. Start one with openEngine() or "amends serve".'
        : `Redis cannot be reached${this.#trouble === undefined ? '' : ` (${this.#trouble})`}.`;
      giveUp(pending, 'UnavailableError', `No coordinator answered for ${(PATIENCE * TICK_MS) / 1000} seconds: ${why}`);
    }
  }

  async #lookForCoordinator(): Promise<void> {
    this.#checking = true;
    try {
      this.#epoch = await this.options.broker.coordinator();
      this.#reachable = true;
      this.#trouble = undefined;
    } catch (error) {
      this.#trouble = isExpected(error) ? error.message : undefined;
      this.#epoch = undefined;
      this.#reachable = false;
    }
    this.#checking = false;
    this.#everMet ||= this.#epoch !== undefined;
    for (const [number, pending] of this.#pending) if (pending.sentTo !== this.#epoch) this.#send(number, pending);
  }
}

function giveUp(pending: Pending, name: 'ClosedError' | 'UnavailableError', message: string): void {
  pending.settle(new AmendsError(name, message, pending.sentTo === undefined ? undefined : { cause: 'sent' }));
}
