import { checkOptionNames } from '../api/options.js';
import type { Clock } from '../clock.js';
import { makeStepName } from '../core/ids.js';
import { present } from '../errors.js';
import { describeValue } from '../plan/node.js';
import { parseDuration, type Duration } from '../time/duration.js';
import type { Calls } from './calls.js';
import type { CarefulClient } from './careful-client.js';
import { covering, covers, entriesOf, invalidOption, isInLoop, isInRunOf, isRecord } from './steps.js';
import type { Step, Steps } from './steps.js';
import { endedBy } from './waits.js';

/** One of a list of signals, which are sent in that order. */
export interface ListedSignal {
  name: string;
  payload?: unknown;
  /** How long after the start of the run it is sent. Default straight after the one before it. */
  after?: Duration;
}

export interface Signal {
  readonly step: Step;
  readonly payload: unknown;
  /** Of one in a list: when it is sent, counted from the start. Any other goes to each step that waits for it. */
  readonly afterMs?: number;
}

export function parseSignals(steps: Steps, signals: unknown): Signal[] {
  if (!Array.isArray(signals))
    return entriesOf(signals, 'signals').map(([name, payload]) => ({ step: signalNamed(steps, name), payload }));
  let previousMs = 0;
  return Array.from(signals, (signal: unknown) => {
    if (!isRecord(signal)) {
      throw invalidOption(`A list of "signals" holds { name, payload, after? }, but has ${describeValue(signal)}.`);
    }
    checkOptionNames(signal, ['name', 'payload', 'after'], 'a signal');
    const step = signalNamed(steps, signal.name);
    const afterMs = parseDuration((signal.after ?? previousMs) as Duration, `"after" of the signal "${step.name}"`);
    if (afterMs < previousMs) {
      throw invalidOption(
        `The signal "${step.name}" is due before the one ahead of it in "signals". Each "after" counts from the start.`,
      );
    }
    previousMs = afterMs;
    return { step, payload: signal.payload, afterMs };
  });
}

export function isListed({ afterMs }: Signal): boolean {
  return afterMs !== undefined;
}

function signalNamed(steps: Steps, name: unknown): Step {
  const step = steps.named(name, 'signals');
  if (endedBy(step) === 'signal') return step;
  throw invalidOption(`"signals" names "${step.name}", which is a ${step.kind} step.`);
}

/** Sends the signals of one simulated run and its children. Each has a token, so a second copy changes nothing. */
export class SignalSender {
  readonly #listed: readonly Signal[];
  readonly #named: readonly Signal[];
  /** By its id, the child step that each run belongs to. The root has none. */
  readonly #runs = new Map<string, Step | undefined>();
  /** How many of the list have become due. */
  #due = 0;
  #lastRequest = Promise.resolve();

  constructor(
    signals: readonly Signal[],
    private readonly calls: Calls,
    private readonly client: CarefulClient,
    private readonly clock: Clock,
  ) {
    this.#listed = signals.filter(isListed);
    this.#named = signals.filter((signal) => !isListed(signal));
  }

  /** Sends a run what is due of the list, and from now on the rest. A second time changes nothing. */
  follow(id: string, parent: Step | undefined): void {
    if (this.#runs.has(id)) return;
    this.#runs.set(id, parent);
    for (let index = 0; index < this.#due; index++) this.#sendListed(index, id);
    if (parent) return;
    for (const { afterMs = 0 } of this.#listed) {
      this.clock.after(afterMs, () => {
        for (const run of this.#runs.keys()) this.#sendListed(this.#due, run);
        this.#due++;
      });
    }
  }

  /** Sends one step of a run its payload, if it has been given one by name. */
  send(id: string, step: Step): void {
    const signal = covering(this.#named, step).at(-1);
    if (!signal) return;
    const name = this.#needsIndexes(step) ? nameInRun(step) : nameInRun(step, []);
    void this.client.request((service) => service.signal({ id, token: step.name, name, payload: signal.payload }));
  }

  /** Without them a payload goes to whichever item has waited longest, or to a later round. */
  #needsIndexes(step: Step): boolean {
    const own = step.path.at(-1)?.name;
    const namesItem = ({ step: { path } }: { step: Step }) =>
      path.at(-1)?.name === own && path.at(-1)?.items.length !== 0;
    return isInLoop(step) || this.#named.some(namesItem) || this.#losses().some(namesItem);
  }

  #sendListed(index: number, id: string): void {
    const { step, payload } = present(this.#listed[index], 'a signal of the list');
    if (!isInRunOf(step, this.#runs.get(id))) return;
    const inRun = this.calls.within(this.#runs.get(id), step);
    if (this.#losses().some((loss) => covers(loss.step, inRun))) return;
    const request = { id, token: `#${index}`, name: nameInRun(step), payload };
    this.#lastRequest = this.#lastRequest.then(() => this.client.request((service) => service.signal(request)));
  }

  #losses(): { step: Step }[] {
    return this.calls.faults.filter(({ type }) => type === 'lostAnswer');
  }
}

function nameInRun({ path }: Step, items = path.at(-1)?.items ?? []): string {
  return makeStepName(path.at(-1)?.name ?? '', items);
}
