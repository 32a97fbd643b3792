import { statusOf } from '../../../dist/src/core/status.js';
import { VirtualClock } from '../../../dist/src/testing/virtual-clock.js';
import { Cluster } from '../cluster.js';
import { Disk } from '../disk.js';
import { drawFaults } from '../faults.js';
import { Network } from '../network.js';
import { randomFrom } from '../random.js';
import { define, describe, drawPlan, stepsOf } from './plans.js';
import { SETUPS } from './setups.js';
import { ITEMS, Sites } from './sites.js';

export const HISTORIES_PER_SEED = 20;

/** In simulated milliseconds, for each history: faults strike in the first span, and all must end in the second. */
const [FAULT_PERIOD_MS, TIME_LIMIT_MS] = [1500, 180_000];

/**
 * One seed's histories, one after another on one cluster. Each is two to seven runs at two to six sites, among crashes,
 * cancels, undos, webhooks and other applications' transactions. With `bare`, the same plans run in no domain.
 */
export class IsolatedWorld {
  clock = new VirtualClock(Date.UTC(2030, 0, 1));
  load = { limits: undefined, sitesFor: () => undefined };
  running;
  violation;
  tally = {};
  #began = this.clock.now();
  /** The isolation entries on the disk. */
  #stored = new Set();

  constructor(seed, policy, { bare, trace } = {}) {
    const random = randomFrom(seed);
    Object.assign(this, { random, trace, bare, tracing: Boolean(trace) });
    this.mode = random.chance(0.04) ? 'remote' : 'embedded';
    Object.assign(this, drawFaults(random, this.mode, true), { refusals: random.pick([0.03, 0.12, 0.25]) });
    this.rates.pending = random.pick([0, 0.1, 0.3]);
    this.background = { roundsKept: random.pick([1, 2, undefined]) };
    this.setup = SETUPS[policy](random);
    this.names = [...'abcdef'].slice(0, this.setup.regions ? 4 : random.between(2, 6));
    this.sites = new Sites(this, this.setup.tickets);
    const domains = this.setup.layout(this.names);
    this.note(
      `${this.mode}, ${this.setup.policies.map(({ name }) => name).join(', ')} over ${domains.map(({ name }) => name).join(', ')}`,
    );
    this.plans = Array.from({ length: 5 }, (_, place) => this.#drawWorkflow(`w${place}`, domains));
  }

  /** Resolves to what went wrong, if anything did. */
  async play() {
    const disk = new Disk(this, (changes) => {
      this.sites.onDurable(changes);
      for (const [key, value] of changes) if (key[0] === 'o') this.#stored[value === undefined ? 'delete' : 'add'](key);
    });
    const workflows = this.plans.map(({ workflow }) => workflow);
    this.cluster = new Cluster(this, workflows, disk, this.mode === 'remote' ? new Network(this) : undefined);
    let done = false;
    void this.#playAll()
      .catch((error) => this.violate(`a client got ${error.stack}`))
      .then(() => (done = true));
    while (!done && !this.violation) {
      if (this.clock.next === undefined || this.clock.now() - this.#began > TIME_LIMIT_MS) {
        this.violate(`it did not end: ${(await this.#unfinished()).join(' ')}`);
      }
      await this.clock.step();
    }
    return this.violation;
  }

  strikes(fault) {
    const strikes = this.clock.now() - this.#began < FAULT_PERIOD_MS && this.random.chance(this.rates[fault]);
    if (strikes) this.#count(fault);
    return strikes;
  }

  sleep(duration) {
    return new Promise((resolve) => this.clock.after(duration, resolve));
  }

  note(line) {
    this.trace?.(`${String(this.clock.now() - this.#began).padStart(6)} ${line}`);
  }

  violate(problem) {
    this.violation ??= `${problem}.\n${this.plans.map(({ workflow, plan }) => `${workflow.name}: ${describe(plan)}`).join('\n')}`;
  }

  async #unfinished() {
    const unfinished = this.cluster.coordinator.running?.coordinator.unfinished;
    const told = [];
    for await (const runs of unfinished?.newestFirst({ before: Infinity, hasId: () => true }) ?? []) {
      told.push(...runs.map(({ id, state }) => `${id} is ${Object.values(statusOf(state)).join(': ')}`));
    }
    return told.reverse();
  }

  #count(what) {
    this.note(what);
    this.tally[what] = (this.tally[what] ?? 0) + 1;
  }

  #drawWorkflow(name, domains) {
    for (;;) {
      const plan = drawPlan(this.random, this.setup.regions ? this.random.pick(this.setup.regions) : this.names);
      if (this.setup.namesWorkflows && stepsOf(plan).every(({ site }) => !site)) continue;
      try {
        const workflow = define(name, plan, domains, this.sites);
        return { plan, workflow: this.bare ? define(name, plan, [], this.sites) : workflow };
      } catch (error) {
        if (error.name !== 'UnsafePlanError') throw error;
      }
    }
  }

  async #playAll() {
    const { random } = this;
    for (let round = 0; round < HISTORIES_PER_SEED && !this.violation; round++) {
      this.#began = this.clock.now();
      this.note(`history ${round}`);
      const runs = {};
      const soon = (work) => this.sleep(random.between(0, 120)).then(work);
      const processFault = this.processFaults.length > 0 && random.chance(0.4) && random.pick(this.processFaults);
      // It is due long after the time limit, so a run that it held up would not end.
      const unbegun = random.chance(0.1) && `h${round}later`;
      if (unbegun) await this.#start(unbegun, this.clock.now() + 10 * TIME_LIMIT_MS);
      await Promise.all([
        ...Array.from({ length: random.between(2, 7) }, (_, place) => this.#client(`h${round}r${place}`, runs)),
        ...Array.from({ length: random.between(0, 3) }, () => soon(() => this.sites.runLocal(random.pick(this.names)))),
        processFault && soon(() => (this.#count(processFault.name), void processFault.strike(this))),
      ]);
      await this.sites.deliverWebhooks();
      if (unbegun) await this.cluster.ask((service) => service.cancel(unbegun));
      this.#count('histories');
      if (this.#stored.size > 0) this.violate(`${this.#stored.size} entries of isolation are left over`);
      const anomaly = this.setup.check({ runs, sites: this.sites.takeLogs() });
      if (anomaly && this.bare) this.#count('anomalies');
      else if (anomaly) this.violate(`in history ${round}, ${anomaly}`);
    }
  }

  async #start(id, at) {
    const { cluster, random } = this;
    const { workflow, plan } = random.pick(this.plans);
    const input = { run: id, keys: [random.pick(ITEMS), random.pick(ITEMS)] };
    if (at !== undefined) this.#count('startedAt');
    this.note(`${id} starts as ${workflow.name} with ${input.keys}`);
    await cluster.ask((service) => service.start({ workflow: workflow.name, id, input, at }));
    return { workflow, plan };
  }

  async #client(id, runs) {
    const { cluster, random } = this;
    await this.sleep(random.between(0, 50));
    const at = random.chance(0.15) ? this.clock.now() + random.between(-20, 100) : undefined;
    const { workflow, plan } = await this.#start(id, at);
    if (random.chance(0.08)) {
      await this.sleep(random.between(0, 80));
      await cluster.ask((service) => service.cancel(id));
    }
    const { status, error } = await cluster.ask((service) => service.result(id));
    this.#count(status);
    this.note(`${id} has ${status} ${error?.message ?? ''}`);
    this.#checkAbort(id, error);
    const declared = stepsOf(plan).flatMap(({ site }) => site ?? []);
    runs[id] = { workflow: workflow.name, decision: status === 'committed' ? 'commit' : 'abort', declared };
    if (status === 'committed' && random.chance(0.25)) await this.#undo(id, runs);
  }

  #checkAbort(id, error) {
    if (error?.name !== 'DeadlockError' && error?.name !== 'IsolationError') return;
    this.#count(error.name);
    const prepares = this.plans.some(({ plan }) => stepsOf(plan).some(({ kind }) => kind === 'prepared'));
    if (!this.setup.aborts && !prepares)
      this.violate(`${id} was aborted by a policy that only waits: ${error.message}`);
  }

  async #undo(id, runs) {
    await this.sleep(this.random.between(0, 30));
    this.sites.undone.add(id);
    try {
      await this.cluster.ask((service) => service.undo(id));
    } catch (error) {
      if (error.name === 'RunStateError') return;
      throw error;
    }
    await this.cluster.ask((service) => service.result(id));
    runs[`${id}~`] = runs[id];
    this.#count('undone');
  }
}
