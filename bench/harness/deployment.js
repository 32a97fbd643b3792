import { contenders } from '../contenders/list.js';
import { freshProcess } from './fresh-process.js';

const participant = new URL('participant.js', import.meta.url);

/** Starts a fresh process for each of a contender's roles. The last of them starts the runs. */
export async function deploy(contender, { profile, ...setting }) {
  const { roles } = contenders[contender];
  const nameOf = (role) => `${contender}-${setting.workload.name}-${role}`;
  const processes = Object.fromEntries(
    roles.map((role) => [role, freshProcess(participant, { profile, name: nameOf(role) })]),
  );
  const driver = processes[roles.at(-1)];
  let openingMs;
  for (const role of roles) openingMs = await processes[role].call('open', { ...setting, contender, role });
  let runs = 0;

  return {
    openingMs,
    memoryOf: (role) => processes[role].call('memory'),
    /** Of all its processes so far, without its servers. */
    async cpuMs() {
      const times = await Promise.all(roles.map((role) => processes[role].call('cpuMs')));
      return times.reduce((sum, time) => sum + time);
    },
    freeze: () => roles.forEach((role) => processes[role].freeze()),
    thaw: () => roles.forEach((role) => processes[role].thaw()),
    async load(amount) {
      const figures = await driver.call('load', amount);
      runs += figures.runs;
      return figures;
    },
    /** Throws unless each run made exactly the calls of its workload. Returns the number of runs. */
    async close() {
      let complete = 0;
      for (const role of roles.toReversed()) {
        const tally = await processes[role].call('close');
        await processes[role].exit();
        if (tally.fault) throw new Error(`Wrong result in ${nameOf(role)}: ${tally.fault}.`);
        complete += tally.complete;
      }
      if (complete === runs) return runs;
      throw new Error(`Wrong result in ${contender}: ${runs} runs ended, but ${complete} made their calls.`);
    },
  };
}
