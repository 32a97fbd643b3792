import type { Clock } from '../clock.js';
import { isForward } from '../core/facts.js';
import type { Types } from '../values/classes.js';
import { WithInstances } from '../values/given.js';
import { suffers, type Call } from './calls.js';
import type { CarefulClient } from './careful-client.js';
import type { Fault } from './faults.js';
import { sourceFor, type Completed, type Verdict, type VerdictSource } from './outcomes.js';
import type { TimeSkipping } from './time-skipping.js';

/** One outcome on its way to the coordinator, for a trace. */
export interface Delivery {
  /** The call that was pending on it. */
  readonly of: Call;
  readonly verdict: Verdict;
  readonly manner: 'onTime' | 'early' | 'late' | 'slow' | 'twice' | 'contradicting';
}

/** A call whose handler has returned `pending()`. */
export interface PendingCall {
  readonly call: Call;
  readonly token: string;
  /** Those of its workflow. */
  readonly types: Types | undefined;
  readonly context: () => object;
}

/** What the other systems need of a simulation. */
interface Host {
  readonly clock: Clock;
  readonly timeSkipping: TimeSkipping;
  readonly client: CarefulClient;
  onDelivery(delivery: Delivery): void;
  onFailure(error: unknown): void;
  /** It may add a fault to a call that has an outcome to come. */
  beforeOutcome?(call: Call): void;
}

const FALSE_REFUSAL: Verdict = { refused: 'The outcome was made to be a refusal.', afterMs: 0 };

/**
 * The other systems of one simulated run and its children. Each decides a token once, and tells the verdict to every call
 * that is pending on it. They outlive any crash.
 */
export class Webhooks {
  /** Those that are to be sent before time moves on, oldest first. */
  readonly due: (() => void)[] = [];
  /** Late ones, each of which waits for a call of its step that its fault does not strike. */
  #held: { pending: PendingCall; fault: Fault; send: () => void }[] = [];
  readonly #verdicts = new Map<string, Promise<Verdict | undefined>>();

  constructor(
    private readonly outcomes: readonly Completed[],
    private readonly host: Host,
  ) {}

  /** Returns a promise if the handler's answer must wait for that. */
  notePending(pending: PendingCall): Promise<void> | undefined {
    const { call, token } = pending;
    const source = sourceFor(this.outcomes, call);
    if (!source) return undefined;
    call.webhook = { isDecidedByCallback: typeof source === 'function' };
    this.host.beforeOutcome?.(call);
    const decide = () => this.#decide(pending, source);
    const tell = async (verdict: Promise<Verdict | undefined>, manner: Delivery['manner']) =>
      this.#send(pending, await verdict, manner);
    const refuse = (manner: Delivery['manner']) => this.#send(pending, FALSE_REFUSAL, manner);

    if (suffers(call, 'earlyOutcome')) return tell(decide(), 'early');
    const delay = call.faults.find(({ type }) => type === 'lateOutcome' || type === 'slowOutcome');
    if (suffers(call, 'lostOutcome')) void decide();
    else if (delay) {
      const decided = delay.type === 'lateOutcome' ? decide() : undefined;
      const send = () => void tell(decided ?? decide(), decided ? 'late' : 'slow');
      const isHeld = this.#held.some((other) => other.pending.token === token && other.fault === delay);
      if (!isHeld) this.#held.push({ pending, fault: delay, send });
    } else if (suffers(call, 'contradictedOutcome')) {
      this.#sendInTurn(
        () => refuse('onTime'),
        () => tell(decide(), 'contradicting'),
      );
    } else if (suffers(call, 'retractedOutcome')) {
      const decided = decide();
      this.#sendInTurn(
        () => tell(decided, 'onTime'),
        async () => (await decided) && refuse('contradicting'),
      );
    } else {
      const manner = suffers(call, 'duplicateOutcome') ? 'twice' : 'onTime';
      void decide().then((verdict) => {
        const makeDue = () => void this.due.push(() => void this.#send(pending, verdict, manner));
        if (verdict?.afterMs) this.host.clock.after(verdict.afterMs, makeDue);
        else if (verdict) makeDue();
      });
    }
    return undefined;
  }

  /** A retry, a `resolve` or an undo shows that the step has stopped waiting. */
  noteCall({ step, faults }: Call): void {
    this.#held = this.#held.filter(({ pending, fault, send }) => {
      const staysHeld = pending.call.step.name !== step.name || faults.includes(fault);
      if (!staysHeld) this.due.push(send);
      return staysHeld;
    });
  }

  /** Call it when all is at rest. Returns whether there was one to send. */
  sendNext(): boolean {
    const send = this.due.shift();
    send?.();
    return send !== undefined;
  }

  /** Call it when nothing else is left to happen. Returns whether that has made any due. */
  releaseHeld(): boolean {
    for (const { send } of this.#held.splice(0)) this.due.push(send);
    return this.due.length > 0;
  }

  /** The second goes once the run has acted on the first. */
  #sendInTurn(first: () => Promise<unknown>, second: () => Promise<unknown>): void {
    this.due.push(() => void first().then(() => this.due.push(() => void second())));
  }

  async #decide({ call, token, context }: PendingCall, source: VerdictSource): Promise<Verdict | undefined> {
    const { step, handler } = call;
    const key = JSON.stringify([step.name, isForward(handler), token]);
    const deciding = this.#verdicts.get(key) ?? this.#ask(source, () => ({ ...context(), token }));
    this.#verdicts.set(key, deciding);
    const verdict = await deciding;
    // For a handler that never gives up, a refusal frees the token, and its next attempt may fare better.
    const isFreed = verdict?.refused !== undefined && !(isForward(handler) && step.canGiveUp);
    if (!verdict || isFreed) this.#verdicts.delete(key);
    if (call.webhook) call.webhook.verdict = verdict;
    return verdict;
  }

  async #ask(source: VerdictSource, context: () => object): Promise<Verdict | undefined> {
    if (typeof source !== 'function') return source;
    const lock = this.host.timeSkipping.lock('outcome', Infinity);
    try {
      return await source(context());
    } catch (error) {
      this.host.onFailure(error);
      return undefined;
    } finally {
      lock.release();
    }
  }

  async #send(pending: PendingCall, verdict: Verdict | undefined, manner: Delivery['manner']): Promise<void> {
    if (!verdict) return;
    const { call, token, types } = pending;
    const { refused, output } = verdict;
    const said =
      refused === undefined ? { output: types?.size ? new WithInstances(output, types) : output } : { refused };
    this.host.onDelivery({ of: call, verdict, manner });
    const send = () => this.host.client.request((service) => service.complete({ token, ...said }));
    await Promise.all(manner === 'twice' ? [send(), send()] : [send()]);
  }
}
