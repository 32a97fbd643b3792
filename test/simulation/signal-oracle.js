/** Judges signals by their answers and by the bytes that reach the disk. It imports nothing from the engine. */
export class SignalOracle {
  /** By run and id: the token of the request that counted. */
  #counted = new Map();

  constructor(world) {
    this.world = world;
  }

  #check(holds, run, problem) {
    if (!holds) this.world.violate(problem, run);
  }

  onFact(run, { type, id, token, state }) {
    if (type === 'signalled') run.synced.add(`signalled ${token}`);
    // An id outlasts its round by one retention only.
    if (type === 'signalled' && id !== undefined && !this.world.background.retention) {
      const key = `${run.id} ${id}`;
      this.#check((this.#counted.get(key) ?? token) === token, run, `the signal ${id} counted twice`);
      this.#counted.set(key, token);
    }
    if ((type === 'round' || type === 'looped') && state.includes('"seen"')) this.#checkCart(run, JSON.parse(state));
  }

  told(run, { token, options }, { status }) {
    this.world.count(`signal: ${status}`);
    const counted = this.#counted.get(`${run.id} ${options.id}`);
    const holds = {
      repeated: this.world.background.retention || (counted !== undefined && counted !== token),
      unused: true,
    }[status];
    this.#check(
      holds ?? run.synced.has(`signalled ${token}`),
      run,
      `the signal ${token} is wrongly said to be ${status}`,
    );
  }

  /** The payload of a signal that is sent by item is the name that it was sent to. */
  passedOn(node, output) {
    if (node?.byItem) this.#check(output === node.label, undefined, `${node.label} took the payload of ${output}`);
  }

  /** A cart is sent 0, 1, 2 and so on, each once the last has been acknowledged. */
  #checkCart(run, { seen, sent, mayWait }) {
    const payloads = seen.filter((payload) => payload !== null);
    this.#check(
      payloads.every((payload, place) => (mayWait ? payloads.indexOf(payload) : payload) === place),
      run,
      `its cart saw ${JSON.stringify(seen)}`,
    );
    if (seen.length === 0) return;
    const hasSlept = seen.at(-1) === null;
    this.world.count(`cart: ${hasSlept ? 'sleeps' : 'payloads'} judged`);
    if (!hasSlept || mayWait || this.world.processFaults.some(({ name }) => name === 'jumpClock')) return;
    this.#check(
      sent.at(-2) <= payloads.length,
      run,
      'a sleep of its cart beat a payload that was sent before it began',
    );
  }
}
