import type { Service, SignalRequest } from '../rpc/service.js';
import { covering, entriesOf, inEveryItem, invalidOption, type Step, type Steps } from './steps.js';
import type { TimeSkipping } from './time-skipping.js';
import { endedBy } from './waits.js';

export interface Signal {
  readonly step: Step;
  readonly payload: unknown;
}

export function parseSignals(steps: Steps, signals: unknown): Signal[] {
  return entriesOf(signals, 'signals').map(([name, payload]) => {
    const step = steps.named(name, 'signals');
    if (endedBy(step) !== 'signal') throw invalidOption(`"signals" names "${name}", which is a ${step.kind} step.`);
    checkNoItem(step, 'signals');
    return { step, payload };
  });
}

export function checkNoItem(signal: Step, option: string): void {
  const { name } = inEveryItem(signal);
  if (name === signal.name) return;
  throw invalidOption(
    `"${option}" names "${signal.name}", but a signal goes to whichever item has waited longest. Write "${name}".`,
  );
}

/** Sends the signals of one simulation as a careful client would: again after a crash, under the same token. */
export class SignalSender {
  readonly #unconfirmed = new Set<SignalRequest>();
  #service: Service | undefined;

  constructor(
    private readonly signals: readonly Signal[],
    private readonly timeSkipping: TimeSkipping,
    private readonly onFailure: (error: unknown) => void,
  ) {}

  /** Sends one step of a run its payload, if it has been given one. A second time changes nothing. */
  send(id: string, step: Step): void {
    const signal = covering(this.signals, step).at(-1);
    if (!signal) return;
    const request = { id, token: step.name, name: step.path.at(-1)?.name ?? '', payload: signal.payload };
    this.#unconfirmed.add(request);
    if (this.#service) void this.#deliver(this.#service, request);
  }

  connect(service: Service): void {
    this.#service = service;
    for (const request of this.#unconfirmed) void this.#deliver(service, request);
  }

  disconnect(): void {
    this.#service = undefined;
  }

  async #deliver(service: Service, request: SignalRequest): Promise<void> {
    // The payload's schema may do I/O.
    const lock = this.timeSkipping.lock('signal', Infinity);
    try {
      await service.signal(request);
    } catch (error) {
      if (service !== this.#service) return;
      // A run that has ended or is being undone has no more use for it.
      if (!(error instanceof Error && error.name === 'RunStateError')) this.onFailure(error);
    } finally {
      lock.release();
    }
    this.#unconfirmed.delete(request);
  }
}
