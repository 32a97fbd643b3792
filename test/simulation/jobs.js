import { pending } from '../../dist/src/index.js';

/** Longer than any simulation. So a run that has lost an outcome which was sure to come does not end. */
const LONG_TIMEOUT_MS = 3_600_000;

/**
 * Work that a site has taken on and finishes later, and the webhooks that tell of it. A step has one job for its own
 * effect, and one at a time for its undo or commit. A call that finds a job open is given the same token.
 */
export class Jobs {
  /** Jobs that are open, and webhooks that have no answer yet. */
  #underWay = 0;

  constructor(world, oracle) {
    Object.assign(this, { world, oracle });
  }

  get busy() {
    return this.#underWay > 0;
  }

  /**
   * `finish` is asked when the job's time has come. It makes the effect, if there is to be one, and says whether there is.
   * `mayBeRefused` is for a handler that never gives up, whose refusals a new attempt of it cannot tell from its own.
   */
  open(call, { purpose, finish, mayBeRefused = false, token }) {
    const { world } = this;
    const { random } = world;
    const { entry, context } = call;
    const isLost = world.strikes('lostWebhook');
    const isHasty = isLost || mayBeRefused || token !== undefined || world.strikes('shortTimeout');
    const job = { call, purpose, isLost, state: 'open', isTokenReused: token !== undefined };
    job.token = token ?? `${context.key}/${purpose}/${(entry.jobs = (entry.jobs ?? 0) + 1)}`;
    job.timeout = isHasty ? random.pick([20, 150, 600]) : LONG_TIMEOUT_MS;
    entry.troubled ||= isHasty;
    call.run.hasPended = true;
    this.#later(random.pick([0, 0, 10, 60, 300, 1200]), () => job.state === 'open' && this.settle(job, finish(job)));
    return job;
  }

  /** What the handler returns. It takes its time, so that a webhook can outrun it. */
  async answer(job, { machine, handler }) {
    job.isGiven = true;
    this.world.count(`pending ${handler}`);
    await machine.sleep(this.world.random.pick([0, 0, 10, 40]));
    return pending(job.token, { timeout: job.timeout });
  }

  /** Ends a job that is open, and sends its webhook. */
  settle(job, succeeded) {
    if (job?.state !== 'open') return;
    const { world } = this;
    const { random } = world;
    job.state = succeeded ? 'succeeded' : 'refused';
    world.note(`job ${job.token} has ${job.state}`);
    job.call.entry.troubled ||= !succeeded;
    if (succeeded && job.purpose === 'effect' && world.strikes('badOutput'))
      job.hasBadOutput = job.call.entry.troubled = job.call.entry.gaveBadOutput = true;
    // Only its webhook tells of an effect that the undo has not stopped.
    if (job.isLost && !(succeeded && job.purpose === 'effect' && job.call.entry.closed)) return;
    const delay = () => (world.strikes('slowWebhook') ? random.pick([300, 2000]) : random.between(0, 10));
    if (world.strikes('doubledWebhook')) this.#later(delay(), () => this.#send(job, succeeded));
    this.#later(delay(), async () => {
      const status = await this.#send(job, succeeded);
      if (!world.strikes('contradiction')) return;
      await world.sleep(random.pick([0, 30, 500, 2000]));
      if (succeeded) await this.#send(job, false);
      else if (job.purpose === 'effect' && this.#mayTakeEffectAfterAll(job, status)) {
        job.state = 'succeeded';
        this.oracle.tookEffectAfterRefusal(job.call);
        await this.#send(job, true);
      }
    });
  }

  /** Nothing can save a run from an effect whose token it does not know, or no longer does. */
  #mayTakeEffectAfterAll({ call }, status) {
    const { step, entry } = call;
    if (this.world.background.retention || step.kind === 'retriable') return false;
    if (step.kind !== 'pivot') return status === 'applied' || !entry.closed;
    // A child that has ended is stuck by itself, and its parent goes on.
    return status === 'applied' && !step.inside('child') && this.oracle.hasFailed(call);
  }

  async #send(job, succeeded) {
    const { cluster } = this.world;
    const success = job.hasBadOutput ? { unsendable: 'holds a function.' } : { output: job.call.output };
    const request = { token: job.token, ...(succeeded ? success : { refused: 'The site says no, later.' }) };
    const check = this.oracle.tokens.sending(job, succeeded);
    const status = await cluster
      .ask((service) => service.complete(request))
      .catch((error) => {
        if (error.name !== 'InvalidInputError' || !request.unsendable) throw error;
        // It came early, and was turned away. So its sender mends it.
        return cluster.ask((service) => service.complete({ token: job.token, output: job.call.output }));
      })
      .then(
        (answer) => answer.status,
        (error) => (error.name === 'RunStateError' ? 'contradicted' : Promise.reject(error)),
      );
    check(status);
    return status;
  }

  #later(delay, work) {
    this.#underWay++;
    this.world
      .sleep(delay)
      .then(work)
      .then(
        () => this.#underWay--,
        (error) => this.world.violate(`a webhook threw ${error.stack}`),
      );
  }
}
