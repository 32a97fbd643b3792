import { every, pause, type Cancel, type Clock } from '../clock.js';
import { AmendsError, isExpected } from '../errors.js';
import { bytesOf } from '../values/limits.js';
import type { Call, Carrier, Liveness } from './carrier.js';
import { decodeAnswer, encodeRequest, MAX_REQUEST_BYTES, requestForFirstRelease, type Style } from './codec.js';
import { isFrame, MAX_PIECE_BYTES, repeatDelayMsFor } from './frame.js';
import { fetchPieces, isOffer } from './long-answers.js';
import { METHODS, serviceThrough, type Invocation, type Wait } from './methods.js';
import type { Connection, Service } from './service.js';

/** Time is counted in ticks and not read off a clock, so a pause of this process is not blamed on the coordinator. */
const TICK_MS = 500;
/** Between the copies of a request on a lossy carrier. */
const REPEAT_MS = 4 * TICK_MS;
/** For large requests and pieces of answers that are on their way together. Further ones wait in the client. */
const MAX_UNANSWERED_BYTES = MAX_REQUEST_BYTES;
/** A call this small never waits behind large ones. */
const SMALL_CALL_BYTES = 16 * 1024;
/** How long a coordinator of the first release is taken to be still there. */
const FIRST_RELEASE_MS = 1000;

/** The states of the coordinator in which a call that has waited out the carrier's timeout is given up. */
const GIVES_UP_WHEN: Record<Wait, readonly Liveness['state'][]> = {
  short: ['silent', 'down', 'neverSeen'],
  long: ['down', 'neverSeen'],
  unlimited: ['neverSeen'],
};

/** The cause of an error that leaves open whether the request was carried out. */
const SENT = 'sent';

interface Pending extends Call {
  readonly wait: Wait;
  /** What it counts for among the unanswered. */
  readonly bytes: number;
  /** For how long the coordinator has been up, in all. */
  upMs: number;
  /** Since the coordinator was last known to be up, or since the call began. */
  unheardMs: number;
}

export interface RpcClientOptions {
  /** Letters and digits that no other client is given. */
  id: string;
  clock: Clock;
}

/** A coordinator in another process, as a `Service`. Whatever the carrier, all waiting and giving up is done here. */
export class RpcClient implements Connection {
  readonly service: Service;
  readonly #clock: Clock;
  readonly #pending = new Set<Pending>();
  /** Those of the pending that have yet to be given to the carrier, oldest first. */
  readonly #held = new Set<Pending>();
  #unansweredBytes = 0;
  #firstReleaseForMs = 0;
  #calls = 0;
  #stopTicking: Cancel | undefined;
  #closed = false;

  constructor(
    private readonly carrier: Carrier,
    { id, clock }: RpcClientOptions,
  ) {
    this.#clock = clock;
    const service = serviceThrough((invocation) => this.#invoke(invocation));
    this.service = carrier.delivery === 'direct' ? service : withStartIds(service, id);
  }

  /** If the carrier cannot be opened, it is closed. */
  async open(): Promise<this> {
    try {
      await this.carrier.open?.();
    } catch (error) {
      await this.close();
      throw error;
    }
    if (!this.#closed) this.#stopTicking = every(this.#clock, TICK_MS, () => this.#tick());
    return this;
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#stopTicking?.();
    // The held first, or each would be sent as the one before it ended.
    for (const call of new Set([...this.#held, ...this.#pending]))
      this.#giveUp(call, 'ClosedError', this.carrier.closedMessage);
    await this.carrier.close?.();
  }

  async #invoke(invocation: Invocation): Promise<unknown> {
    const style: Style = this.#firstReleaseForMs > 0 ? 'firstRelease' : 'frames';
    let request = encodeRequest(invocation, style);
    for (;;) {
      let answer: string | undefined = await this.#call(request, invocation, bytesOf(request));
      if (isFrame(answer)) this.#firstReleaseForMs = 0;
      else if (isFrame(request)) {
        // The first release cannot parse a frame, and answers with an error, having done nothing.
        this.#firstReleaseForMs = FIRST_RELEASE_MS;
        request = requestForFirstRelease(request);
        answer = await this.#call(request, invocation, bytesOf(request));
      }
      if (isOffer(answer)) answer = await fetchPieces(answer, (ask) => this.#call(ask, invocation, MAX_PIECE_BYTES));
      if (answer !== undefined) return decodeAnswer(answer, invocation);
      await pause(this.#clock, TICK_MS);
    }
  }

  #call(request: string, { method, signal }: Invocation, size: number): Promise<string> {
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      const end = () => {
        signal?.removeEventListener('abort', onAbort);
        if (!this.#pending.delete(call) || this.#held.delete(call)) return;
        this.carrier.forget(call);
        this.#unansweredBytes -= call.bytes;
        if (call.bytes > 0) this.#sendHeld();
      };
      const onAbort = () => {
        end();
        reject(signal?.reason as Error);
      };
      const settle = (answer: string | Error) => {
        end();
        if (typeof answer === 'string') resolve(answer);
        else reject(answer);
      };
      const { wait } = METHODS[method];
      const bytes = size > SMALL_CALL_BYTES ? size : 0;
      const call: Pending = { number: ++this.#calls, request, settle, wait, bytes, upMs: 0, unheardMs: 0 };
      if (this.#closed) return this.#giveUp(call, 'ClosedError', this.carrier.closedMessage);
      signal?.addEventListener('abort', onAbort);
      this.#pending.add(call);
      if (bytes === 0) return this.carrier.send(call);
      this.#held.add(call);
      this.#sendHeld();
    });
  }

  #sendHeld(): void {
    for (const call of this.#held) {
      if (this.#unansweredBytes + call.bytes > MAX_UNANSWERED_BYTES) return;
      this.#held.delete(call);
      this.#unansweredBytes += call.bytes;
      call.upMs = 0;
      this.carrier.send(call);
    }
  }

  #tick(): void {
    const { carrier } = this;
    const liveness = carrier.check();
    this.#firstReleaseForMs = Math.max(0, this.#firstReleaseForMs - TICK_MS);
    for (const call of this.#pending) {
      if (liveness.state === 'up') {
        call.unheardMs = 0;
        call.upMs += TICK_MS;
        const isDue = carrier.delivery === 'lossy' && call.upMs % (REPEAT_MS + repeatDelayMsFor(call.bytes)) === 0;
        if (isDue && !this.#held.has(call)) carrier.send(call);
        continue;
      }
      call.unheardMs += TICK_MS;
      if (call.unheardMs < carrier.timeoutMs || liveness.state === 'checking') continue;
      if (GIVES_UP_WHEN[call.wait].includes(liveness.state)) this.#giveUp(call, 'UnavailableError', liveness.message);
    }
  }

  #giveUp(call: Call, name: 'ClosedError' | 'UnavailableError', message: string): void {
    call.settle(new AmendsError(name, message, this.carrier.mayHaveArrived(call) ? { cause: SENT } : undefined));
  }
}

/** Gives each start an id, which makes it safe to repeat. `name` is letters and digits that nobody else is given. */
export function withStartIds(service: Service, name: string): Service {
  let starts = 0;
  return {
    ...service,
    async start(request) {
      const id = request.id ?? `${name}_${(++starts).toString(36)}`;
      try {
        return await service.start({ ...request, id });
      } catch (error) {
        if (!isExpected(error) || error.cause !== SENT) throw error;
        const advice = `The run may have started: starting it again with the id "${id}" is safe.`;
        throw new AmendsError(error.name, `${error.message} ${advice}`);
      }
    },
  };
}
