import { virtualEngine } from '../support/virtual-engine.js';

export const START = Date.parse('2030-01-01T00:00:00Z');

/** An engine in virtual time with these scripts, whose runs are known by their ids. */
export async function opened(scripts, options?) {
  const workflows = scripts.map(({ workflow }) => workflow);
  const rig = virtualEngine(new Date(START).toISOString(), workflows, options);
  await rig.open();
  return Object.assign(rig, {
    async begin({ workflow }, id, more?) {
      await rig.start(workflow, {}, { id, ...more });
      await rig.pass(1);
    },
    go: (id) => rig.on(id, (run) => run.signal('go')),
    async complete(token, outcome) {
      await rig.settle(rig.engine.complete(token, outcome));
      await rig.pass(1);
    },
    async statuses(...ids) {
      const statuses = [];
      for (const id of ids) statuses.push(await rig.on(id, (run) => run.status()));
      return statuses;
    },
  });
}
