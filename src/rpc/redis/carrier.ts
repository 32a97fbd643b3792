import type { Clock } from '../../clock.js';
import { isExpected } from '../../errors.js';
import { clientMailbox, FROM_CLIENTS, type Broker } from '../../transport/remote/broker.js';
import type { Warn } from '../../transport/remote/messages.js';
import { Outbox } from '../../transport/remote/outbox.js';
import type { Call, Carrier, Liveness } from '../carrier.js';
import { readAnswers, writeRequests, type Numbered } from './messages.js';

export interface RedisCarrierOptions {
  /** Names the mailbox for answers. */
  id: string;
  broker: Broker;
  clock: Clock;
  warn: Warn;
}

/** Carries calls through the broker's mailboxes, to whichever coordinator is up. */
export class RedisCarrier implements Carrier {
  readonly delivery = 'lossy';
  readonly timeoutMs = 5000;
  readonly closedMessage = 'The client is closed.';
  /** By number, with the epoch of the coordinator that each was last sent to. */
  readonly #calls = new Map<number, { call: Call; sentTo: string | undefined }>();
  readonly #outbox: Outbox<Numbered>;
  /** Of the coordinator that is up. */
  #epoch: string | undefined;
  /** Of the last coordinator that answered in frames. Any other may be of the first release. */
  #takesFrames: string | undefined;
  #hasSeenCoordinator = false;
  #reachable = false;
  /** Why not, if the broker knows. */
  #trouble: string | undefined;
  #checking = false;

  constructor(private readonly options: RedisCarrierOptions) {
    const { id, broker, clock } = options;
    this.#outbox = new Outbox<Numbered>(
      clock,
      () => [],
      (epoch, requests) => {
        const style = epoch === this.#takesFrames ? 'frames' : 'firstRelease';
        for (const message of writeRequests({ client: id, epoch, requests, style })) broker.post(FROM_CLIENTS, message);
      },
    );
  }

  async open(): Promise<void> {
    const { id, broker, warn } = this.options;
    await broker.connect();
    broker.listen(clientMailbox(id), (text) => {
      const { epoch, answers = [] } = readAnswers(text, warn) ?? {};
      this.#takesFrames = epoch ?? this.#takesFrames;
      for (const [number, answer] of answers) this.#calls.get(number)?.call.settle(answer);
    });
    await this.#findCoordinator();
  }

  send(call: Call): void {
    const epoch = this.#epoch;
    this.#calls.set(call.number, { call, sentTo: epoch ?? this.#calls.get(call.number)?.sentTo });
    if (epoch !== undefined) this.#outbox.to(epoch).push([call.number, call.request]);
  }

  forget({ number }: Call): void {
    this.#calls.delete(number);
  }

  mayHaveArrived({ number }: Call): boolean {
    return this.#calls.get(number)?.sentTo !== undefined;
  }

  check(): Liveness {
    // A reading that has lasted from one check to the next counts as a failed one.
    if (this.#checking) this.#reachable = false;
    else void this.#findCoordinator();
    if (this.#reachable && this.#epoch !== undefined) return { state: 'up' };
    const why = this.#reachable
      ? 'none is running on this Redis with this prefix. Start one with openEngine() or "amends serve".'
      : `Redis cannot be reached${this.#trouble === undefined ? '' : ` (${this.#trouble})`}.`;
    const message = `No coordinator answered for ${this.timeoutMs / 1000} seconds: ${why}`;
    return { state: this.#hasSeenCoordinator ? 'down' : 'neverSeen', message };
  }

  close(): Promise<void> {
    return this.options.broker.close();
  }

  async #findCoordinator(): Promise<void> {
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
    if (this.#epoch === undefined) return;
    this.#hasSeenCoordinator = true;
    for (const { call, sentTo } of this.#calls.values()) if (sentTo !== this.#epoch) this.send(call);
  }
}
