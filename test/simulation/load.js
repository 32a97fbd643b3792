const NAMES = ['bank', 'mail'];

/** One seed's site limits and site-only workers, and the oracle for both. It imports nothing from the engine. */
export class Load {
  limits = new Map();
  #calls = new Map(NAMES.map((name) => [name, []]));
  #starts = new Map(NAMES.map((name) => [name, []]));
  #sitesOfMachine = new Map();

  constructor(world) {
    const { random } = (this.world = world);
    this.specialises = random.chance(0.4);
    if (!random.chance(0.4)) return;
    for (const name of NAMES) {
      const rate = random.chance(0.5) ? { limit: random.between(4, 20), per: random.pick([100, 500]) } : undefined;
      this.limits.set(name, { concurrency: random.pick([1, 2, 5, Infinity]), rate });
    }
    world.note(`limits ${JSON.stringify([...this.limits])}`);
  }

  drawSite() {
    return this.world.random.pick([undefined, ...NAMES]);
  }

  /** The first worker serves all, or the steps with no site would wait for good. */
  sitesFor(machine, place) {
    const sites = this.specialises && place > 0 ? this.world.random.pick([['bank'], ['mail'], NAMES]) : undefined;
    this.#sitesOfMachine.set(machine, sites);
    return sites;
  }

  /** `isExecuting` says whether a call is still at its site. */
  called(call, isExecuting) {
    const { world } = this;
    const { step, machine, run } = call;
    const served = this.#sitesOfMachine.get(machine);
    if (served && !served.includes(step.site)) world.violate(`${step.name} ran on a worker for ${served}`, run);
    const limit = this.limits.get(step.site);
    // A worker that has been frozen may have been given up for dead, along with its calls.
    if (!limit || machine.frozenUntil > 0) return;

    // Nor does a limit cover a call that has timed out or been cut off, and goes on regardless.
    const counts = (other) =>
      isExecuting(other) && other.machine.alive && other.machine.frozenUntil === 0 && !other.context.signal.aborted;
    const now = world.clock.now();
    const calls = [...this.#calls.get(step.site), { call, until: now + step.timeout }].filter(
      (other) => now < other.until && counts(other.call),
    );
    this.#calls.set(step.site, calls);
    if (calls.length > limit.concurrency) world.violate(`${step.name} is call ${calls.length} at ${step.site}`, run);
    if (calls.length === limit.concurrency) world.tally.fullSite = (world.tally.fullSite ?? 0) + 1;

    // A rate is counted by the coordinator's wall clock.
    if (!limit.rate || world.processFaults.some(({ name }) => name === 'jumpClock')) return;
    const starts = [...this.#starts.get(step.site).filter((at) => at > now - limit.rate.per), now];
    this.#starts.set(step.site, starts);
    if (starts.length > limit.rate.limit) world.violate(`${step.name} is over the rate of ${step.site}`, run);
    if (starts.length === limit.rate.limit) world.tally.fullRate = (world.tally.fullRate ?? 0) + 1;
  }
}
