import { stepsOf } from './acceptable.js';

/** A run that cannot take a request says so, and that is no fault. Resolves to whether it took it. */
const tolerate = (request) =>
  request.then(
    () => true,
    (error) => (error.name === 'RunStateError' ? false : Promise.reject(error)),
  );

/** Sends each of a run's signals at some time, except now and then one that has a timeout. */
export function sendSignals(world, run) {
  const { random } = world;
  const { nodes } = run.plan;
  const signals = nodes.filter(
    ({ kind, isOfCart, timeout }) => kind === 'signal' && !isOfCart && (!timeout || random.chance(0.6)),
  );
  return Promise.all([
    ...nodes.filter(({ isCart }) => isCart).map((cart) => fillCart(world, run, cart)),
    ...signals.map(async ({ label, byItem, template }) => {
      await world.sleep(random.pick([0, 0, 100, 1500]));
      const name = byItem ? label : template.label;
      run.signalled.add(name);
      if (name.includes('[')) world.count('signal: by item');
      const request = { id: run.id, token: label, name, payload: label };
      if (random.chance(0.6)) await sendWithId(world, run, request);
      else await tolerate(world.cluster.ask((service) => service.signal(request)));
    }),
  ]);
}

async function fillCart(world, run, { label, rounds, signals }) {
  const { random } = world;
  for (let payload = 0; payload < rounds; payload++) {
    await world.sleep(random.pick([0, 0, 0, 20, 300]));
    const name = random.pick(signals);
    run.signalled.add(name);
    await sendWithId(world, run, { id: run.id, token: `${label}/${payload}`, name, payload });
    run.sentToCart.set(label, payload + 1);
  }
}

/** Now and then its sender delivers it a second time, as a new request with the same id. */
function sendWithId(world, run, first) {
  const { cluster, oracle, random } = world;
  const send = async (token) => {
    const request = { ...first, token, options: { id: first.token } };
    oracle.signals.told(run, request, await cluster.ask((service) => service.signal(request)));
  };
  if (!world.unattended && random.chance(0.4)) {
    world
      .sleep(random.pick([0, 30, 300, 1000]))
      .then(() => send(`${first.token} again`))
      .catch((error) => world.violate(`a signal threw ${error.stack}`, run));
  }
  return send(first.token);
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
  // A pivot that took effect after its refusal is undone by hand.
  if (entry.isContradicted) entry.stands = false;
  // The key is blocked first, so that what the operator says stays true.
  entry.closed ||= !entry.stands;
  entry.troubled = true;
  const verdict = entry.stands ? { output: `${run.id}/${step.name}` } : { refused: 'It is not in the books.' };
  return tolerate(cluster.ask((service) => service.resolve({ id: run.id, token, step: step.name, ...verdict })));
}
