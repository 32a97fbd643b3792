import type { SignalResult } from '../api/types.js';
import { addressOf, type Address } from '../core/copies.js';
import { canBeTaken } from '../core/signals.js';
import { hasRoomForSignal, KEEP_ELSEWHERE, RUN_IS_FULL } from '../core/size-limits.js';
import type { RunState } from '../core/state.js';
import { AmendsError } from '../errors.js';
import { KeyedMutex } from './keyed-mutex.js';
import type { SignalRequest } from '../rpc/service.js';
import { didYouMean } from '../values/did-you-mean.js';
import { checkGiven } from '../worker/validate.js';
import type { EngineContext } from './context.js';
import { definitionFor, refuse } from './requests.js';

type Status = SignalResult['status'];

/** Gives runs their signals, each once, and in the order in which they came. */
export class Signaller {
  /** By run and id, so that no copy of a signal comes and is forgotten while another is looked up on the disk. */
  readonly #copies = new KeyedMutex();
  /** By run. Signals are checked side by side, and one check may take longer than the next. */
  readonly #order = new KeyedMutex();

  constructor(private readonly engine: EngineContext) {}

  /** Either an answer or a refusal waits for the disk. */
  async signal(request: SignalRequest): Promise<SignalResult | undefined> {
    const { id, token, options } = request;
    let letGo: () => void;
    const turn = new Promise<void>((resolve) => (letGo = resolve));
    const delivery = this.#copies.hold(JSON.stringify([id, options?.id ?? [token]]), () =>
      this.#deliver(request, turn),
    );
    try {
      const status = await this.#order.hold(id, () => {
        letGo();
        return delivery;
      });
      return options && { status };
    } finally {
      await this.engine.store.synced();
    }
  }

  async #deliver(request: SignalRequest, turn: Promise<void>): Promise<Status> {
    const { coordinator, store } = this.engine;
    const { token, name, options } = request;
    const id = options?.id;
    const { number, seen } = await coordinator.withRun(request.id, (run) => ({ number: run.number, seen: run.state }));
    coordinator.throwIfClosed();
    const known = statusIfKnown(seen, request);
    if (known) return known;
    const { plan, items } = addressIn(seen, request);
    const { code, values } = definitionFor(this.engine, seen);
    const payload = await checkGiven(
      code[plan.id]?.signal?.payload,
      request.payload,
      `The payload of signal "${name}"`,
      values.types,
    );
    if (seen.root.plan.hasLoop) {
      await store.synced();
      const earlier = await store.forgotten.requestOf(number, { id, token });
      if (earlier !== undefined) return earlier === token ? 'delivered' : 'repeated';
    }
    await turn;
    return coordinator.withRun(number, (run, send) => {
      coordinator.throwIfClosed();
      const { state } = run;
      const address = addressIn(state, request);
      if (isOver(state)) return 'unused';
      if (!hasRoomForSignal(state, plan.name ?? '', payload)) {
        throw new AmendsError('TooLargeError', `The payload of signal "${name}" ${RUN_IS_FULL} ${KEEP_ELSEWHERE}`);
      }
      // The question costs as much as the run is large, so it is asked only where somebody wants to know, or payloads could pile up.
      const unused =
        (options !== undefined || items.length > 0 || state.root.plan.hasLoop) && !canBeTaken(state, address);
      const signal = { token, name: plan.name ?? '', payload, id, items: items.length > 0 ? [...items] : undefined };
      send({ type: 'signal', ...signal, unused: unused || undefined });
      return (options && statusIfKnown(run.state, request)) ?? 'delivered';
    });
  }
}

function statusIfKnown({ signals }: RunState, { token, options }: SignalRequest): Status | undefined {
  return (
    signals?.messages.get(token)?.fate ??
    (options?.id !== undefined && signals?.ids.has(options.id) ? 'repeated' : undefined)
  );
}

function isOver({ ending, commitDecision }: RunState): boolean {
  return ending !== undefined || commitDecision === 'abort' || commitDecision === 'undo';
}

function addressIn(run: RunState, { name, options }: SignalRequest): Address {
  if (!options && isOver(run))
    throw refuse(run, `${run.ended ? 'has ended' : 'is being undone'}, and takes no more signals.`);
  const address = addressOf(run.layout, name);
  if (address?.plan.kind === 'signal') return address;
  const names = run.layout.flatMap((node) => (node.kind === 'signal' ? (node.name ?? '') : []));
  const hint = `It has ${names.map((one) => `"${one}"`).join(', ') || 'none'}.${didYouMean(name, names)}`;
  throw new AmendsError('InvalidOptionError', `Run "${run.started.id}" has no signal "${name}". ${hint}`);
}
