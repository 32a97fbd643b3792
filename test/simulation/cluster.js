import { brokenInvariant } from '../../dist/src/core/invariants.js';
import { embedded, openRuntime } from '../../dist/src/runtime/runtime.js';
import { RpcClient } from '../../dist/src/rpc/client.js';
import { RedisCarrier } from '../../dist/src/rpc/redis/carrier.js';
import { remoteBackend } from '../../dist/src/runtime/remote-backend.js';
import { RemoteWorker } from '../../dist/src/transport/remote/remote-worker.js';
import { Catalog } from '../../dist/src/plan/catalog.js';
import { Machine } from './machine.js';

/** The real coordinator, workers and client on simulated machines. Whatever dies is started again. */
export class Cluster {
  /** The machine of each, and what runs on it once that has opened. */
  coordinator;
  workers = [];
  #count = 0;
  #client;

  constructor(world, workflows, disk, network) {
    Object.assign(this, { world, disk, network, catalog: new Catalog(workflows) });
    this.warn = (message) => world.violate(`there was a warning: ${message}`);
    this.concurrency = world.random.pick([2, 8, 100]);
    this.replaceCoordinator();
    if (!network) return;
    for (let place = world.random.between(0, 2); place >= 0; place--) {
      this.#keepUp('worker', (member) => this.#openWorker((this.workers[place] = member), place));
    }
    const machine = new Machine(world, 'client');
    const options = { id: 'client', broker: network.connect(machine), clock: machine, warn: this.warn };
    this.#client = new RpcClient(new RedisCarrier(options), options);
    void this.#client.open();
  }

  /** Nothing is paused or down, so whatever is unsaid is about to be said. */
  get isSteady() {
    const now = this.world.clock.now();
    const machines = [this.coordinator, ...this.workers].map(({ machine }) => machine);
    return (
      now >= (this.network?.downUntil ?? 0) && machines.every(({ alive, pausedUntil }) => alive && now >= pausedUntil)
    );
  }

  /** Puts a request as a careful client would: again and again, until it has an answer. */
  async ask(request, { direct = !this.#client } = {}) {
    const gone = Symbol('gone');
    for (;;) {
      const { machine, running } = this.coordinator;
      try {
        if (!direct) return await request(this.#client.service);
        if (running && machine.alive) {
          const answer = new Promise((resolve) => machine.after(0, () => resolve(request(running.service))));
          const first = await Promise.race([answer, machine.death.then(() => gone)]);
          if (first !== gone) return first;
        }
      } catch (error) {
        if (!['ClosedError', 'UnavailableError', 'LogAccessError'].includes(error.name)) throw error;
      }
      await this.world.sleep(100);
    }
  }

  /** Starts a coordinator. One that is still alive is left to find out, and is not started again. */
  replaceCoordinator() {
    if (this.coordinator) this.coordinator.machine.isReplaced = true;
    this.#keepUp('coordinator', (member) => this.#openCoordinator((this.coordinator = member)));
  }

  /** As SIGTERM does. */
  async close({ machine, running }) {
    if (!running || running.closing) return;
    running.closing = true;
    await machine.sleep(0);
    this.world.note(`${machine.name} closes`);
    await running.close(this.world.random.pick([0, 20, 1000]));
    machine.kill();
  }

  #keepUp(role, open) {
    const machine = new Machine(this.world, `${role}${++this.#count}`);
    void open({ machine, running: undefined });
    void machine.death.then(async () => {
      if (machine.isReplaced) return;
      await this.world.sleep(this.world.random.pick([1, 50, 50, 800, 4000]));
      this.#keepUp(role, open);
    });
  }

  async #openCoordinator(member) {
    const { catalog, network, warn } = this;
    const { machine: clock } = member;
    const epoch = clock.name;
    const { limits } = this.world.load;
    const log = this.disk.openOn(clock);
    const backend = network
      ? remoteBackend({ catalog, limits, broker: network.connect(clock), clock, epoch, warn }, log.lead)
      : embedded(catalog, clock, this.concurrency, limits);
    const onFailure = (error) => {
      if (error.name !== 'LogAccessError') this.world.violate(`the coordinator failed: ${error.stack}`);
      // It lingers, so that anything it wrongly lets out is seen.
      clock.after(200, () => clock.kill());
    };
    try {
      const decided = ({ state }) => this.#checkInvariants(state);
      const beforeResume = ({ coordinator }) => coordinator.subscribe({ decided });
      const options = { catalog, log, clock, epoch, onFailure, warn, beforeResume, ...this.world.background };
      // With these, ordinary runs have their batches cut, and are deleted in pieces.
      const storeLimits = this.world.seed % 5 < 2 ? { bytes: 1500, changes: 12, deletions: 4 } : undefined;
      // Mostly so little that decisions, timers and recovery are cut at every place.
      const workPerTurn = this.world.random.pick([1, 3, 10, 1000]);
      // Runs are evicted at every chance, or only while they wait, or now and then, or never.
      const memoryLimits = [
        { idleBytes: 0, busyBytes: 0, minBusyRunBytes: 0 },
        { idleBytes: 0, busyBytes: Infinity, minBusyRunBytes: 0 },
        { idleBytes: 10_000, busyBytes: 30_000, minBusyRunBytes: 1000 },
      ][this.world.seed % 7];
      member.running = await openRuntime(backend, { ...options, storeLimits, workPerTurn, memoryLimits });
    } catch (error) {
      onFailure(error);
    }
  }

  #checkInvariants(state) {
    const broken = brokenInvariant(state);
    if (broken) this.world.violate(`a decision on ${state.started.id} broke an invariant: ${broken}`);
  }

  async #openWorker(member, place) {
    const { catalog, network, concurrency, warn } = this;
    const { machine: clock } = member;
    const worker = new RemoteWorker({
      id: clock.name,
      catalog,
      sites: this.world.load.sitesFor(clock, place),
      broker: network.connect(clock),
      clock,
      concurrency,
      warn,
    });
    await worker.open();
    member.running = worker;
  }
}
