import { Refusal, RetryLater } from '../../dist/src/index.js';

/** A new one each time: a shared one would hold on to every world that ever waited for it. */
const never = () => new Promise(() => {});

/**
 * The systems that steps act on, each as unreliable as a real one. They keep the ledgers by which the oracle judges.
 * With `fenced`, a key that has been undone is refused from then on. Without it a slow call can land after its undo.
 */
export class Sites {
  /** Calls that are still to take effect or to answer, with the machine of each. */
  #calls = new Set();

  constructor(world, oracle, fenced) {
    this.world = world;
    this.oracle = oracle;
    this.fenced = fenced;
  }

  get busy() {
    return [...this.#calls].some(({ machine }) => machine.alive);
  }

  handlersOf(step) {
    const handler = (name, act) => ({ [name]: (context) => this.#call(step, name, context, act) });
    const forward = (call) => this.#forward(call);
    const undo = (call) => this.#followUp(call, () => this.oracle.undone(call));
    switch (step.kind) {
      case 'compensatable':
        return { ...handler('run', forward), ...handler('compensate', undo) };
      case 'prepared': {
        const commit = (call) => this.#followUp(call, () => this.oracle.committed(call));
        return { ...handler('prepare', forward), ...handler('commit', commit), ...handler('abort', undo) };
      }
      default:
        return { ...handler('run', forward), ...(step.resolves && handler('resolve', (call) => this.#resolve(call))) };
    }
  }

  async #call(template, handler, context, act) {
    const { world } = this;
    const step = template.copies[context.needs.item ?? ''];
    const machine = world.running;
    const call = { step, handler, context, machine, ...this.oracle.called(step, handler, context, machine) };
    const slow = world.strikes('slowCall');
    if (slow) call.entry.troubled = true;
    this.#calls.add(call);
    this.oracle.checkSlots(call, this.#calls);
    world.failover?.called(machine);
    world.load.called(call, (other) => this.#calls.has(other));
    await machine.sleep(world.random.between(0, 30) + (slow ? world.random.pick([250, 900, 2500]) : 0));
    this.#calls.delete(call);
    if (world.strikes('retryLater')) {
      call.entry.deferrals++;
      throw new RetryLater({ after: world.random.between(0, 100) });
    }
    if (world.strikes('lostCall')) return this.#noAnswer(call);
    return act(call);
  }

  #forward(call) {
    const { world } = this;
    const { step, entry } = call;
    const refuses = step.kind === 'retriable' ? world.strikes('refusal') : world.random.chance(world.rates.refusal);
    if (refuses || (entry.closed && (this.fenced || step.kind === 'pivot'))) return this.#refuse(call);
    this.oracle.tookEffect(call);
    // If this answer were lost too, nothing but a fence could save the run.
    if (entry.closed) return call.output;
    if (world.strikes('lostAnswer')) return this.#noAnswer(call);
    if (!world.strikes('badOutput')) return call.output;
    entry.troubled = entry.gaveBadOutput = true;
    return { unstorable: () => {} };
  }

  #resolve(call) {
    if (call.entry.stands) return call.output;
    call.entry.closed = true;
    return this.#refuse(call);
  }

  #followUp(call, act) {
    if (this.world.strikes('refusal')) return this.#refuse(call);
    act();
    return this.world.strikes('lostAnswer') ? this.#noAnswer(call) : undefined;
  }

  #refuse({ entry }) {
    entry.troubled = true;
    throw new Refusal('The site says no.');
  }

  #noAnswer({ entry, step }) {
    entry.troubled = entry.wasSilent = true;
    if (step.timeout < 1000 && this.world.random.chance(0.3)) return never();
    throw new Error('The connection was reset.');
  }
}
