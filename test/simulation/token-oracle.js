/** Judges the answers to `complete` by the bytes that have reached the disk. It imports nothing from the engine. */
export class TokenOracle {
  /** Each is a token and a verdict. */
  #completed = new Set();
  #kept = new Set();
  #acknowledged = new Set();
  /** Tokens that the index of forgotten rounds has taken over. */
  #forgotten = new Set();

  constructor(world) {
    this.world = world;
  }

  onChange(key, value) {
    if (value === undefined || (key[0] !== 'k' && key[0] !== 't')) return;
    const [token, entry] = [JSON.parse(key.slice(1)), JSON.parse(value)];
    if (key[0] === 'k') this.#kept.add(`${token} ${entry.output !== undefined}`);
    else if (entry.forgottenAt !== undefined) this.#forgotten.add(token);
  }

  onFact({ type, token, outcome }) {
    if (type === 'completed') this.#completed.add(`${token} ${outcome.type !== 'refused'}`);
  }

  /** Returns the check of the answer. */
  sending(job, succeeded) {
    const { world } = this;
    const { token, call } = job;
    const verdict = `${token} ${succeeded}`;
    // A token that has expired is free for another outcome.
    const hadSuccess = !world.background.retention && this.#acknowledged.has(`${token} true`);
    return (status) => {
      const what = `${succeeded ? 'success' : 'refusal'} ${status}`;
      const check = (holds, problem) =>
        holds || world.violate(`${token} of ${call.step.name}: ${what}, ${problem}`, call.run);
      world.count(`complete: ${what}`);
      if (this.#forgotten.has(token)) world.count('complete: for a forgotten round');
      check(status !== 'kept' || this.#kept.has(verdict), 'before that was synced');
      check(status !== 'applied' || this.#completed.has(verdict), 'before that was synced');
      check(!hadSuccess || status === (succeeded ? 'repeated' : 'contradicted'), 'after a success was acknowledged');
      check(
        status !== 'contradicted' || (!succeeded && call.entry[job.purpose === 'effect' ? 'answered' : 'followedUp']),
        'with no success',
      );
      // A forgotten round takes no note of an outcome that cannot matter to it.
      if (status !== 'repeated' || !call.step.inside('loop')) this.#acknowledged.add(verdict);
    };
  }
}
