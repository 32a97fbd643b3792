import { defineSchedule } from '../../dist/src/index.js';
import { scheduleOf } from '../../dist/src/plan/schedule.js';
import { sendSignals } from './clients.js';
import { Cluster } from './cluster.js';
import { Disk } from './disk.js';
import { Network } from './network.js';
import { UnattendedOracle } from './unattended-oracle.js';
import { TIME_LIMIT_MS, FAULT_PERIOD_MS, World } from './world.js';

/** The first six seconds of the simulation's year. */
const [CRON, TICKS] = ['1-6 0 0 1 1 *', 6];
const SCHEDULES = 8;

/** A world with no client to start anything: schedules start the runs, and retention deletes them amid the faults. */
export class UnattendedWorld extends World {
  #waitingFor = 'the faults to stop';

  /** A late effect on a deleted run is dropped, so only a fence keeps such a run whole. */
  constructor(seed, trace) {
    super(seed, trace, { fenced: true, unattended: true });
  }

  async play() {
    const { clock, random } = this;
    const retention = random.pick([undefined, 1000, 1000, 2500]);
    const schedules = Array.from({ length: SCHEDULES }, (_, index) => ({
      name: `s${index}`,
      plan: random.pick(this.plans),
      overlap: random.pick(['allow', 'allow', 'allow', 'skip', 'queue']),
      ticks: Array.from({ length: TICKS }, (_, tick) => this.start + 1000 * (tick + 1)),
    }));
    this.note(`retention ${retention}, overlaps ${schedules.map(({ overlap }) => overlap)}`);
    const logOracle = new UnattendedOracle(this, schedules, retention);
    this.background = {
      ...this.background,
      retention,
      schedules: schedules.map(({ name, plan: { workflow }, overlap }) => {
        const input = (tick) => ({ n: tick.getUTCSeconds() });
        return scheduleOf(defineSchedule({ name, workflow, cron: CRON, overlap, input }));
      }),
    };
    const disk = new Disk(this, (changes) => logOracle.onDurable(changes));
    const workflows = this.plans.map(({ workflow }) => workflow);
    this.cluster = new Cluster(this, workflows, disk, this.mode === 'remote' ? new Network(this) : undefined);
    this.scheduleProcessFaults();

    let done = false;
    this.#watch(logOracle)
      .catch((error) => this.violate(`a client got ${error.stack}`))
      .then(() => (done = true));
    while (!done && !this.violation) {
      if (clock.now() - this.start > TIME_LIMIT_MS) this.violate(`it did not end, waiting for ${this.#waitingFor}`);
      await clock.step();
    }
    return this.violation;
  }

  /** Asks about runs that may be deleted at any moment, until all is at rest. */
  async #watch(logOracle) {
    const { cluster, clock } = this;
    for (let calm = 0; calm < 10; await this.sleep(calm > 0 ? 500 : 150)) {
      const all = await cluster.ask((service) => service.list({ limit: 1000 }), { direct: true });
      const listed = all.filter(({ id }) => this.oracle.runs.has(id));
      for (const { id, endedAt } of listed) if (endedAt) void this.#look(logOracle, id);
      if (clock.now() - this.start < FAULT_PERIOD_MS) continue;
      this.#waitingFor = logOracle.outstanding(listed);
      calm = this.#waitingFor || this.sites.busy || !cluster.isSteady ? 0 : calm + 1;
    }
    logOracle.conclude();
    if (this.background.retention) await this.#awaitEmptyLog(logOracle);
  }

  async #awaitEmptyLog(logOracle) {
    // An outcome that no step has taken is kept for a day.
    const isDayLater = logOracle.isEmptyOfRuns;
    if (isDayLater) this.cluster.coordinator.machine.offset += 25 * 3_600_000;
    for (let key; (key = logOracle.leftOver(isDayLater)); await this.sleep(500))
      this.#waitingFor = `the key ${key} to go`;
    if (isDayLater) this.count('logs left empty');
  }

  started(run) {
    sendSignals(this, run).catch((error) => {
      if (error.name !== 'RunNotFoundError') this.violate(`a signal threw ${error.stack}`, run);
    });
  }

  async #look(logOracle, id) {
    const run = this.oracle.runs.get(id);
    if (run.result && !this.random.chance(0.2)) return;
    try {
      this.oracle.toldResult(run, await this.cluster.ask((service) => service.result(id), { direct: true }));
      await this.cluster.ask((service) => service.view(id));
    } catch (error) {
      if (error.name === 'RunNotFoundError') logOracle.toldGone(run);
      else this.violate(`asking about it threw ${error.stack}`, run);
    }
  }
}
