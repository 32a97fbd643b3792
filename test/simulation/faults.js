/** How often each fault strikes at its own kind of moment: a write, a message, a call. A seed turns on some of them. */
const RATES = {
  site: { refusal: 0.12, retryLater: 0.05, lostCall: 0.06, lostAnswer: 0.08, slowCall: 0.06, badOutput: 0.01 },
  webhook: {
    lostWebhook: 0.08,
    slowWebhook: 0.1,
    doubledWebhook: 0.15,
    shortTimeout: 0.15,
    contradiction: 0.25,
    replayedAnswer: 0.25,
  },
  disk: { crashAtWrite: 0.01, failedWrite: 0.004, slowWrite: 0.005 },
  network: { lostMessage: 0.03, doubledMessage: 0.05, slowMessage: 0.02 },
};

/** Faults that come at a moment of their own choosing. `kills`: one that can end the process that runs a handler. */
const PROCESS_FAULTS = {
  killCoordinator: { kills: 'embedded', strike: ({ cluster }) => cluster.coordinator.machine.kill() },
  closeCoordinator: { kills: 'embedded', strike: ({ cluster }) => cluster.close(cluster.coordinator) },
  pauseCoordinator: { strike: (world) => pause(world, world.cluster.coordinator.machine, false) },
  jumpClock: {
    strike({ cluster, random }) {
      random.pick([cluster.coordinator, ...cluster.workers]).machine.offset = random.between(-4000, 4000);
    },
  },
  killWorker: { remote: true, kills: 'remote', strike: (world) => anyWorker(world).machine.kill() },
  closeWorker: { remote: true, kills: 'remote', strike: (world) => world.cluster.close(anyWorker(world)) },
  blockWorker: { remote: true, strike: (world) => pause(world, anyWorker(world).machine, false) },
  freezeWorker: { remote: true, strike: (world) => pause(world, anyWorker(world).machine, true) },
  flushRedis: { remote: true, strike: ({ cluster }) => cluster.network.flush() },
  restartRedis: {
    remote: true,
    strike({ cluster: { network }, clock, random }) {
      network.flush();
      network.downUntil = clock.now() + random.pick([50, 1000, 6000]);
    },
  },
};

const anyWorker = ({ cluster, random }) => random.pick(cluster.workers);

function pause({ clock, random }, machine, frozen) {
  machine.pausedUntil = clock.now() + random.pick([100, 1500, 7000]);
  if (frozen) machine.frozenUntil = machine.pausedUntil;
}

/**
 * Draws one seed's faults. A mix that is different each time finds more than all faults at once, which drown each
 * other out. Sites without a fence are safe only while every late answer is heard, so they go without kills.
 */
export function drawFaults(random, mode, fenced, { webhooks = false } = {}) {
  const quiet = random.chance(0.15);
  const rates = {};
  for (const [where, table] of Object.entries(RATES)) {
    if (where === 'webhook' && !webhooks) continue;
    for (const [fault, rate] of Object.entries(table)) {
      const barred =
        ['disk', 'network'].includes(where) && (quiet || (!fenced && mode === 'embedded' && fault !== 'slowWrite'));
      rates[fault] = barred ? 0 : rate * random.pick([0, 0.3, 1, 1, 3]);
    }
  }
  const allowed = Object.keys(PROCESS_FAULTS).filter((name) => {
    const { remote, kills } = PROCESS_FAULTS[name];
    return !quiet && (!remote || mode === 'remote') && (fenced || kills !== mode) && random.chance(0.5);
  });
  const processFaults = Array.from({ length: allowed.length > 0 ? random.between(1, 8) : 0 }, () =>
    random.pick(allowed),
  );
  return { rates, quiet, processFaults: processFaults.map((name) => ({ name, strike: PROCESS_FAULTS[name].strike })) };
}
