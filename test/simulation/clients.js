import { stepsOf } from './acceptable.js';

/** A run that cannot take a request says so, and that is no fault. Resolves to whether it took it. */
const tolerate = (request) =>
  request.then(
    () => true,
    (error) => (error.name === 'RunStateError' ? false : Promise.reject(error)),
  );

/** Sends each of a run's signals at some time, except now and then one that has a timeout. */
export function sendSignals({ cluster, random, clock }, run) {
  const signals = run.plan.nodes.filter(({ kind, timeout }) => kind === 'signal' && (!timeout || random.chance(0.6)));
  return Promise.all(
    signals.map(async ({ label: name }) => {
      await new Promise((resolve) => clock.after(random.pick([0, 0, 100, 1500]), resolve));
      run.signalled.add(name);
      await tolerate(cluster.ask((service) => service.signal({ id: run.id, token: name, name, payload: run.n })));
    }),
  );
}

/** Asks for a run that has committed to be undone. Resolves to whether it is. */
export async function undo(world, run) {
  const { cluster, oracle } = world;
  run.undoAsked = true;
  const accepted = await tolerate(cluster.ask((service) => service.undo(run.id)));
  oracle.toldOfUndo(run, accepted);
  if (accepted) oracle.toldResult(run, await cluster.ask((service) => service.result(run.id)));
}

/** Does for a stuck run what an operator would: tries again, or looks at the site and says what it finds. */
export async function repair({ cluster, random }, run, reason) {
  const token = `repair${(run.repairs = (run.repairs ?? 0) + 1)}`;
  const step = stepsOf(run.plan.root).find(({ name }) => reason.startsWith(`"${name}"`));
  if (!step || random.chance(0.3)) {
    run.retried = true;
    return tolerate(cluster.ask((service) => service.retry({ id: run.id, token })));
  }
  const entry = run.ledger.get(step);
  if (step.kind === 'retriable' && !entry.stands) return false;
  // The key is blocked first, so that what the operator says stays true.
  entry.closed ||= !entry.stands;
  entry.troubled = true;
  const verdict = entry.stands ? { output: `${run.id}/${step.name}` } : { refused: 'It is not in the books.' };
  return tolerate(cluster.ask((service) => service.resolve({ id: run.id, token, step: step.name, ...verdict })));
}
