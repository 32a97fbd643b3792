import { factsIn } from './records.js';

/**
 * Judges schedules and retention by the bytes that reach the disk, and leaves each run's own conduct to the oracle.
 * It imports nothing from the engine.
 */
export class UnattendedOracle {
  /** For each run that is on the disk, by its number: the keys of its records, and when it last ended. */
  #stored = new Map();
  /** The records that are left of deleted runs. */
  #remains = new Set();
  /** All that the disk holds. */
  #log = new Map();
  #schedules;

  constructor(world, schedules, retention) {
    Object.assign(this, { world, retention });
    this.#schedules = new Map(schedules.map((schedule) => [schedule.name, { ...schedule, runs: [] }]));
    for (const { name, plan, ticks } of schedules) {
      for (const tick of ticks) {
        const date = new Date(tick);
        Object.assign(world.oracle.expect(`${name}@${date.toISOString()}`, plan, date.getUTCSeconds()), { name, tick });
      }
    }
  }

  #check(holds, run, problem) {
    if (!holds) this.world.violate(problem, run);
  }

  onDurable(changes) {
    const { oracle } = this.world;
    oracle.onDurable(changes);
    const doomed = new Set();
    for (const [key, value] of changes) {
      if (value === undefined) this.#log.delete(key);
      else this.#log.set(key, value);
      if (key[0] === 'c') this.#schedules.get(JSON.parse(key.slice(1))).since ??= JSON.parse(value).spans[0][0];
      if (key[0] !== 'r') continue;
      const number = key.slice(1, 10);
      if (value !== undefined) this.#record(number, key, factsIn(value));
      else if (this.#remains.delete(key)) this.world.count('records deleted later');
      // Compaction deletes records too, but never the first.
      else if (this.#stored.get(number).keys.delete(key) && key.endsWith('000000')) doomed.add(number);
    }
    for (const [key] of changes) {
      if (key[0] === 'u' && this.#log.has(key)) this.#stored.get(key.slice(1)).run.endedAt = undefined;
    }
    for (const number of doomed) this.#delete(number, changes);
  }

  #record(number, key, facts) {
    const [first] = facts;
    const isNew = first.type === 'started' && !this.#stored.has(number);
    if (isNew && first.parent) this.#startChild(number, first);
    else if (isNew) this.#start(number, this.world.oracle.runs.get(first.id), first.at);
    const stored = this.#stored.get(number);
    if (!stored) return this.world.violate(`run number ${number} was written to after its deletion`);
    stored.keys.add(key);
    // An outcome is noted in a run that has ended too. If that reopens the run, its `u` key comes back.
    const last = facts.findLast(({ type }) => type !== 'completed');
    if (last) stored.run.endedAt = last.type === 'ended' ? last.at : undefined;
  }

  #start(number, run, at) {
    const { overlap, runs } = this.#schedules.get(run.name);
    const previous = runs.at(-1);
    this.#check(at >= run.tick - this.#skew, run, 'it started before its tick');
    this.#check(overlap === 'allow' || !previous || previous.synced.has('ended'), run, `it overlaps ${previous?.id}`);
    runs.push(run);
    this.#stored.set(number, { run, keys: new Set() });
    this.world.count('ticks');
    this.world.started(run);
  }

  #startChild(number, { id, parent }) {
    const { run } = [...this.#stored.values()].find((stored) => stored.run.id === parent.id);
    const isOfRound = run.plan.nodes.some((node) => node.local === parent.step && node.inside('loop'));
    this.#stored.set(number, { run: { id, plan: run.plan }, keys: new Set(), parent: run, isOfRound });
  }

  #delete(number, changes) {
    const { run, keys, parent, isOfRound } = this.#stored.get(number);
    // The child of a forgotten round goes sooner. If that was too soon, its run does not end whole.
    this.#check(!parent || parent.deleted || isOfRound, run, 'it was deleted before its parent');
    const removes = (wanted) => changes.some(([key, value]) => key === wanted && value === undefined);
    this.world.note(`${run.id} is deleted`);
    this.#check(run.endedAt !== undefined, run, 'it was deleted while unfinished');
    this.#check(
      this.world.clock.now() + this.#skew >= run.endedAt + (this.retention ?? Infinity),
      run,
      'it was deleted too soon',
    );
    const waysIn = [`r${number}000000`, `s${number}`, `i"${run.id}"`];
    this.#check(waysIn.every(removes), run, 'it was deleted in part, and could still be found');
    this.#check(keys.size === 0 || this.#remains.size === 0, run, 'its deletion began before the last was over');
    for (const key of keys) this.#remains.add(key);
    run.deleted = true;
    this.#stored.delete(number);
    this.world.count('deletions');
  }

  /** How far a coordinator's clock may be from the truth. */
  get #skew() {
    return this.world.processFaults.some(({ name }) => name === 'jumpClock') ? 8000 : 0;
  }

  toldGone(run) {
    this.#check(run.deleted, run, 'it was not found, although it is on the disk');
  }

  /** What is still to happen, given the runs that the coordinator lists. */
  outstanding(listed) {
    const { oracle, clock } = this.world;
    for (const { id, status, reason, endedAt } of listed) {
      if (endedAt && this.retention) return `${id} to be deleted`;
      if (!endedAt && !(status === 'stuck' && oracle.excuses(oracle.runs.get(id), reason))) return `${id} to end`;
    }
    for (const { name, overlap, ticks, since, runs } of this.#schedules.values()) {
      if (since === undefined || clock.now() < ticks.at(-1) + this.#skew) return `the last tick of ${name}`;
      const isHeldUp = overlap === 'skip' ? runs.length > 0 : overlap === 'queue' && runs.some((run) => !run.endedAt);
      const lacking = ticks.find((tick) => tick > since && !runs.some((run) => run.tick === tick));
      if (lacking && !isHeldUp) return `${name} to start a run at ${new Date(lacking).toISOString()}`;
    }
    if (this.#remains.size > 0) return `the record ${[...this.#remains][0]} of a deleted run to go`;
    const stored = [...this.#stored.values()];
    const orphan = stored.find(({ parent, run }) => parent?.deleted && run.endedAt);
    if (orphan) return `the child ${orphan.run.id} to be deleted`;
    const expected = stored.filter(({ parent }) => !parent).length;
    return listed.length === expected ? undefined : `${expected} runs to be listed`;
  }

  get isEmptyOfRuns() {
    return this.#stored.size === 0;
  }

  /** A key that belongs to no run that is left, nor to the log as a whole. */
  leftOver(isDayLater) {
    const numbers = new Set([...this.#stored.keys()].map((digits) => parseInt(digits, 36)));
    const isInUse = (key) => {
      if (/^([bclp]|domains$|head$|mark$)/.test(key)) return true;
      if (/^[ky]/.test(key)) return !isDayLater;
      if (key[0] === 'x') return isInUse(key.slice(10));
      if (!this.#log.has(key)) return false;
      if (key[0] === 't') return numbers.has(JSON.parse(this.#log.get(key)).run);
      return /^[ei]/.test(key) ? numbers.size > 0 : numbers.has(parseInt(key.slice(1, 10), 36));
    };
    return [...this.#log.keys()].find((key) => !isInUse(key));
  }

  conclude() {
    for (const run of this.world.oracle.runs.values()) if (run.result && run.endedAt) this.world.oracle.judge(run);
  }
}
