import { Refusal, RetryLater } from '../../dist/src/index.js';
import { Jobs } from './jobs.js';
import { indexesOf } from './workflows.js';

/** A new one each time: a shared one would hold on to every world that ever waited for it. */
const never = () => new Promise(() => {});

/**
 * The systems that steps act on, each as unreliable as a real one. They keep the ledgers by which the oracle judges.
 * With `fenced`, a key that has been undone is refused from then on. Without it a slow call can land after its undo.
 */
export class Sites {
  /** Calls that are still to take effect or to answer, with the machine of each. */
  #calls = new Set();
  #jobs;

  constructor(world, oracle, fenced) {
    this.world = world;
    this.oracle = oracle;
    this.fenced = fenced;
    this.#jobs = new Jobs(world, oracle);
  }

  get busy() {
    return this.#jobs.busy || [...this.#calls].some(({ machine }) => machine.alive);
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
    const step = template.copies[indexesOf(context)];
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
    if (entry.job?.state === 'refused' && step.kind !== 'retriable' && !entry.closed) return this.#refuse(call);
    if (this.#pends(call) && !entry.answered) return this.#pend(call, this.#jobOfEffect(call));
    // A site that keeps its answers gives the first again, although the job has ended since.
    if (entry.job?.state === 'succeeded' && !entry.closed && world.strikes('replayedAnswer'))
      return this.#pend(call, entry.job);
    this.oracle.tookEffect(call);
    this.#jobs.settle(entry.job, true);
    // If this answer were lost too, nothing but a fence could save the run.
    if (entry.closed) return call.output;
    if (world.strikes('lostAnswer')) return this.#noAnswer(call);
    if (!world.strikes('badOutput')) return call.output;
    entry.troubled = entry.gaveBadOutput = true;
    return { unstorable: () => {} };
  }

  #resolve(call) {
    const { entry } = call;
    if (entry.job?.state === 'open' && this.#pends(call)) return this.#pend(call, entry.job);
    if (entry.stands && !entry.closed) return call.output;
    entry.closed = true;
    this.#jobs.settle(entry.job, false);
    return this.#refuse(call);
  }

  #pends({ step }) {
    return step.pends && this.world.random.chance(0.7);
  }

  #pend(call, job) {
    // If this answer were lost after the undo, nothing but a fence could save the run.
    return !call.entry.closed && this.world.strikes('lostAnswer') ? this.#noAnswer(call) : this.#jobs.answer(job, call);
  }

  #jobOfEffect(call) {
    const { world } = this;
    const { step, entry } = call;
    const isRetriable = step.kind === 'retriable';
    if (entry.job && (entry.job.state === 'open' || !isRetriable)) return entry.job;
    const refuses = isRetriable ? world.strikes('refusal') : world.random.chance(world.rates.refusal * 2);
    const finish = (job) => {
      // An undo stops a job whose token nobody was given, even at a site with no fence.
      const fails = refuses || (entry.closed && (this.fenced || step.kind === 'pivot' || !job.isGiven));
      if (!fails) this.oracle.tookEffect(call);
      else if (step.kind === 'pivot') entry.closed = true;
      return !fails;
    };
    // A refusal frees the token of a handler that never gives up.
    const token = entry.job && world.random.chance(0.5) ? entry.job.token : undefined;
    return (entry.job = this.#jobs.open(call, {
      purpose: 'effect',
      finish,
      mayBeRefused: isRetriable && refuses,
      token,
    }));
  }

  #followUp(call, act) {
    const { entry, handler } = call;
    if (this.world.strikes('refusal')) return this.#refuse(call);
    const finish = () => (act(), (entry.followedUp = true));
    if (this.#pends(call)) {
      const refuses = this.world.strikes('refusal');
      if (entry.followUp?.state !== 'open')
        entry.followUp = this.#jobs.open(call, {
          purpose: handler,
          finish: () => !refuses && finish(),
          mayBeRefused: refuses,
        });
      return this.#pend(call, entry.followUp);
    }
    finish();
    this.#jobs.settle(entry.followUp, true);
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
