import { embedded, openRuntime } from '../../src/runtime/runtime.js';
import { scheduleOf } from '../../src/plan/schedule.js';
import { clientOf } from '../../src/rpc/facade.js';
import { VirtualClock } from '../../src/testing/virtual-clock.js';
import { Catalog } from '../../src/plan/catalog.js';
import { MemoryLog } from '../../storage/memory-log.js';

/** An engine on a log in memory, in time that passes only when the test says so. Its wall clock can be set. */
export function virtualEngine(start, workflows, { concurrency = 100, ...more } = {}) {
  const real = new VirtualClock(0);
  let offset = Date.parse(start);
  const alarms = new Set();
  const clock = {
    now: () => real.now() + offset,
    after: (duration, callback) => real.after(duration, callback),
    defer: (callback) => real.defer(callback),
    at(time, callback) {
      const ring = () => alarms.delete(alarm) && callback();
      const alarm = { arm: () => (alarm.cancel = real.at(time - offset, ring)) };
      alarms.add(alarm);
      alarm.arm();
      return () => alarms.delete(alarm) && alarm.cancel();
    },
  };
  const catalog = new Catalog(workflows);
  let runtime;
  let lives = 0;

  const rig = {
    log: new MemoryLog(),
    clock,
    warnings: [],
    engine: undefined,
    /** Lets time pass until the work is done. */
    async settle(work) {
      let settled = false;
      const watched = Promise.resolve(work).finally(() => (settled = true));
      watched.catch(() => undefined);
      await new Promise(setImmediate);
      while (!settled) await real.step();
      return watched;
    },
    async open({ schedules = [], retention } = {}) {
      const warn = (message) => rig.warnings.push(message);
      const options = { catalog, log: rig.log, clock, epoch: `life${++lives}`, retention, warn, ...more };
      runtime = await rig.settle(
        openRuntime(embedded(catalog, clock, concurrency), { ...options, schedules: schedules.map(scheduleOf) }),
      );
      rig.engine = clientOf(runtime.service);
      await rig.pass(0);
    },
    runtime: () => runtime,
    service: () => runtime.service,
    close: () => rig.settle(runtime.close(0)),
    async pass(duration) {
      const until = real.now() + duration;
      real.at(until, () => undefined);
      await new Promise(setImmediate);
      while (real.next <= until) await real.step();
    },
    passUntil: (instant) => rig.pass(Date.parse(instant) - clock.now()),
    setClock(instant) {
      offset = Date.parse(instant) - real.now();
      for (const alarm of alarms) {
        alarm.cancel();
        alarm.arm();
      }
    },
    start: (...args) => rig.settle(rig.engine.start(...args)),
    /** Acts on a run's handle, and gives what that sets going a moment. */
    async on(id, act) {
      const answer = await rig.settle(act(rig.engine.run(id)));
      await rig.pass(1);
      return answer;
    },
    /** The ids of the runs, oldest first. */
    ids: async (options) =>
      (await rig.settle(rig.engine.list({ limit: 10_000, ...options }))).map(({ id }) => id).reverse(),
    keys: async (kinds) =>
      (await rig.log.scan({ gte: 'a', lt: '{' }))
        .map(([key]) => key)
        .filter((key) => kinds.includes(key[0]) && key !== 'head'),
  };
  return rig;
}
