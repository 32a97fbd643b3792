import { VirtualClock } from '../../dist/src/testing/virtual-clock.js';
import { Cluster } from './cluster.js';
import { Disk } from './disk.js';
import { drawFaults } from './faults.js';
import { Load } from './load.js';
import { Network } from './network.js';
import { Oracle } from './oracle.js';
import { repair, sendSignals, undo } from './clients.js';
import { describePlan, randomWorkflow } from './plans.js';
import { randomFrom } from './random.js';
import { Sites } from './sites.js';
import { RUNS_PER_SEED } from './size.js';
import { Failover } from './failover.js';

/** In simulated milliseconds: runs start in the first span, faults strike in the second, and all must end in the third. */
export const [START_PERIOD_MS, FAULT_PERIOD_MS, TIME_LIMIT_MS] = [2000, 5000, 120_000];

/** One seed's simulation: many runs of a few random plans, on one cluster, first with faults and then without. */
export class World {
  start = Date.UTC(2030, 0, 1);
  clock = new VirtualClock(this.start);
  /** The machine whose code is running. */
  running;
  violation;
  /** How often each fault struck, and each ending came about. */
  tally = {};
  #laggard;

  /** `trace` is given a line for everything that happens. */
  constructor(seed, trace, fixed = {}) {
    this.unattended = fixed.unattended;
    const random = randomFrom(seed);
    Object.assign(this, { seed, random, trace, tracing: Boolean(trace) });
    // So that time reaches the limit even if everything waits for something that never comes.
    this.clock.after(TIME_LIMIT_MS + 1, () => {});
    this.mode = random.pick(['embedded', 'remote']);
    const fenced = fixed.fenced ?? random.chance(0.6);
    const { rates, quiet, processFaults } = drawFaults(random, this.mode, fenced, { webhooks: true });
    Object.assign(this, { rates, processFaults, losesTasks: !quiet });
    this.note(`${this.mode}, ${fenced ? 'fenced' : 'unfenced'} sites, ${JSON.stringify(rates)}`);
    // An embedded leader that is deposed cannot report a late effect, any more than one that is killed.
    if (seed % 3 === 0 && !quiet && (fenced || this.mode === 'remote')) this.failover = new Failover(this);
    // Mostly so few that rounds are forgotten, and records compacted, all the time.
    this.background = { roundsKept: random.pick([1, 1, 1, 2, 3, undefined]) };
    this.pendingShare = random.pick([0, 0.2, 0.5, 1]);
    this.load = new Load(this);
    this.oracle = new Oracle(this);
    this.sites = new Sites(this, this.oracle, fenced);
    this.plans = Array.from({ length: 5 }, (_, index) => randomWorkflow(this, `w${index}`, this.sites));
  }

  /** Resolves to what went wrong, if anything did. */
  async play() {
    const { clock } = this;
    const disk = new Disk(this, (changes) => this.oracle.onDurable(changes));
    const workflows = this.plans.map(({ workflow }) => workflow);
    this.cluster = new Cluster(this, workflows, disk, this.mode === 'remote' ? new Network(this) : undefined);
    this.scheduleProcessFaults();

    let done = false;
    const guard = (work) => work.catch((error) => this.violate(`a client got ${error.stack}`));
    const clients = Array.from({ length: RUNS_PER_SEED }, (_, n) => guard(this.#client(n)));
    void guard(this.#judge(clients)).then(() => (done = true));
    while (!done && !this.violation) {
      if (clock.now() - this.start > TIME_LIMIT_MS)
        this.violate(`it did not end: ${this.#laggard?.why}`, this.#laggard?.run);
      await clock.step();
    }
    return this.violation;
  }

  scheduleProcessFaults() {
    for (const { name, strike } of this.processFaults) {
      this.clock.after(this.random.between(1, FAULT_PERIOD_MS - 1000), () => {
        this.count(name);
        void strike(this);
      });
    }
  }

  strikes(fault) {
    const strikes = this.clock.now() - this.start < FAULT_PERIOD_MS && this.random.chance(this.rates[fault]);
    if (strikes) this.count(fault);
    return strikes;
  }

  sleep(duration) {
    return new Promise((resolve) => this.clock.after(duration, resolve));
  }

  note(line) {
    this.trace?.(`${String(this.clock.now() - this.start).padStart(6)} ${line}`);
  }

  violate(problem, run) {
    this.violation ??= run ? `Run ${run.id}: ${problem}.\nIts plan: ${describePlan(run.plan.root)}` : `${problem}.`;
  }

  count(what, times = 1) {
    this.note(what);
    this.tally[what] = (this.tally[what] ?? 0) + times;
  }

  /** Starts one run, perhaps twice, and perhaps cancels it. It leaves its wait for the result going. */
  async #client(n) {
    const { cluster, oracle, random } = this;
    const run = oracle.expect(`run${n}`, random.pick(this.plans), n);
    // Large enough for a worker to have to fetch it, inside an `each`.
    const input = n % 4 === 3 ? { n, padding: 'x'.repeat(4096) } : { n };
    if (random.chance(0.1)) run.beginsAt = this.start + random.between(0, 4000);
    const request = { workflow: run.plan.workflow.name, id: run.id, input, at: run.beginsAt };
    const start = async () => {
      await cluster.ask((service) => service.start(request));
      oracle.toldStarted(run);
    };
    await this.sleep(random.between(0, START_PERIOD_MS));
    await Promise.race(random.chance(0.1) ? [start(), start()] : [start()]);
    sendSignals(this, run).catch((error) => this.violate(`a signal threw ${error.stack}`, run));
    this.#follow(run).catch((error) => this.violate(`waiting for its result threw ${error.stack}`, run));
    if (!random.chance(0.25)) return;
    await this.sleep(random.between(0, random.pick([30, 120, 1000])));
    run.cancelAsked = true;
    const verdict = await cluster.ask((service) => service.cancel(run.id));
    this.count(`cancel ${verdict.status}`);
    oracle.toldOfCancel(run, verdict);
  }

  async #follow(run) {
    this.oracle.toldResult(run, await this.cluster.ask((service) => service.result(run.id)));
    if (run.result.status !== 'committed' || !this.random.chance(0.2)) return;
    run.changing = true;
    await undo(this, run);
    run.changing = false;
  }

  /** An operator makes up to three tries at a run that is stuck for good, and leaves every third alone. */
  async #repair(summaries) {
    const stuck = summaries.filter((summary) => summary.status === 'stuck' && this.#isAtRest(summary));
    const work = stuck.flatMap(({ id, reason }) => {
      const run = this.oracle.runs.get(id);
      if (run.repairs >= 3 || run.n % 3 === 0) return [];
      this.count('repair');
      return repair(this, run, reason);
    });
    return (await Promise.all(work)).length > 0;
  }

  /** Waits until all is at rest, restarts the coordinator, and judges each run by what the log then says. */
  async #judge(clients) {
    const { cluster, oracle } = this;
    const list = () =>
      cluster
        .ask((service) => service.list({ limit: 1000 }), { direct: true })
        .then((all) => all.filter(({ id }) => oracle.runs.has(id)));
    await this.sleep(FAULT_PERIOD_MS);
    this.#laggard = { why: 'a start or a cancel has no answer' };
    await Promise.all(clients);

    let summaries;
    // Long enough for a late answer that was lost to be repeated.
    for (let calm = 0; calm < 3; await this.sleep(1000)) {
      summaries = await list();
      const open = summaries.find((summary) => !this.#isAtRest(summary));
      if (open) this.#laggard = { run: oracle.runs.get(open.id), why: `it is ${open.status}. ${open.reason}` };
      calm = (await this.#repair(summaries)) || open || this.sites.busy || !cluster.isSteady ? 0 : calm + 1;
    }
    if (summaries.length !== RUNS_PER_SEED) this.violate(`only ${summaries.length} runs are listed`);

    cluster.coordinator.machine.kill();
    const after = new Map((await list()).map(({ id, status }) => [id, status]));
    await Promise.all(
      summaries.map(async ({ id, status }) => {
        const run = oracle.runs.get(id);
        this.count(status);
        if (status === 'stuck') return;
        if (after.get(id) !== status) this.violate(`it was ${status}, and after a restart is ${after.get(id)}`, run);
        oracle.toldResult(run, await cluster.ask((service) => service.result(id), { direct: true }));
        oracle.judge(run);
        if (!run.plan.nodes.some(({ kind }) => kind === 'loop')) return;
        oracle.toldDescription(run, await cluster.ask((service) => service.describe(id), { direct: true }));
      }),
    );
  }

  #isAtRest({ id, status, reason }) {
    const run = this.oracle.runs.get(id);
    return status === 'stuck' ? this.oracle.excuses(run, reason) : run.result?.status === status && !run.changing;
  }
}
