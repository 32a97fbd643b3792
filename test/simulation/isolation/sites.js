import { pending, Refusal, RetryLater } from '../../../dist/src/index.js';
import { localCycle } from './checker.js';

export const ITEMS = ['k0', 'k1', 'k2'];

const PENDING_TIMEOUT_MS = 300;

/**
 * Serializable sites that keep the order of what they are asked. Like the SQL sites they act once on a key, refuse one
 * that has been undone, and block whoever meets the items of a prepared step.
 */
export class Sites {
  /** The runs whose `undo()` has been asked for. Their compensations are a run of their own. */
  undone = new Set();
  #logs = {};
  #entries = new Map();
  #serial = 0;
  #webhooks = [];

  constructor(world, tickets) {
    Object.assign(this, { world, tickets });
  }

  async deliverWebhooks() {
    while (this.#webhooks.length > 0) await Promise.all(this.#webhooks.splice(0));
  }

  /** What the sites have seen since the last call. A read counts only if its answer is the one that the run was given. */
  takeLogs() {
    const counts = (one) =>
      one.final && (one.kind !== 'read' || one.type !== 'done' || one.entry.logged === one.transaction);
    const logs = Object.entries(this.#logs).map(([site, log]) => [site, log.filter(counts)]);
    const held = [...this.#entries.values()].find((entry) => entry.held);
    if (held) this.world.violate(`${held.step.name} of ${held.run} is left prepared`);
    [this.#logs, this.#entries] = [{}, new Map()];
    return Object.fromEntries(logs);
  }

  onDurable(changes) {
    for (const [, text] of changes) {
      if (!text?.includes('read#')) continue;
      for (const [, key, serial] of text.matchAll(/read#([\w-]+)#(\d+)/g)) {
        const entry = this.#entries.get(key);
        if (entry) entry.logged = Number(serial);
      }
    }
  }

  /** Another application reads one item and later writes another, unless the site can then find no serial order. */
  async runLocal(site) {
    const { random } = this.world;
    const log = (this.#logs[site] ??= []);
    const local = { type: 'local', transaction: ++this.#serial, reads: [], writes: [] };
    const read = { ...local, reads: [random.pick(ITEMS)] };
    log.push(read);
    await this.world.sleep(random.between(0, 60));
    const write = { ...local, writes: [random.pick(ITEMS)], final: true };
    if (localCycle([...log.filter((one) => one.final || one === read), write])) return;
    read.final = true;
    log.push(write);
  }

  handlersOf(step) {
    const handler = (name, act) => ({ [name]: (context) => this.#call(step, name, context, act) });
    const forward = (entry) => this.#forward(entry);
    const undo = (entry) => this.#undo(entry);
    if (step.kind === 'prepared') {
      return {
        ...handler('prepare', forward),
        ...handler('commit', (entry) => this.#commit(entry)),
        ...handler('abort', undo),
      };
    }
    if (step.kind === 'compensatable') return { ...handler('run', forward), ...handler('compensate', undo) };
    return {
      ...handler('run', forward),
      ...(step.kind === 'pivot' && handler('resolve', (entry) => this.#resolve(entry))),
    };
  }

  async #call(step, handler, context, act) {
    const { world } = this;
    const { random, running: machine } = world;
    const { key, input } = context;
    const items = step.keys?.map((place) => input.keys[place]) ?? ITEMS;
    const entries = this.#entries;
    if (!entries.has(key)) entries.set(key, { key, step, run: input.run, items });
    const entry = entries.get(key);
    if (handler === 'compensate') entry.isFence ??= context.output === undefined;
    await machine.sleep(random.between(0, 20) + (world.strikes('slowCall') ? random.pick([200, 600]) : 0));
    if (world.strikes('retryLater')) throw new RetryLater({ after: random.between(0, 30) });
    if (world.strikes('lostCall')) throw new Error('The connection was reset.');
    while (['run', 'prepare', 'compensate'].includes(handler) && this.#isLocked(entry, handler)) {
      context.signal.throwIfAborted();
      await machine.sleep(50);
    }
    // Its history is over, so its step has been settled without it.
    if (entries !== this.#entries) throw new Refusal('It comes too late.');
    // Nothing fences a notice, so no policy covers one that lands after its attempt was given up.
    if (step.kind === 'notify' && (context.signal.aborted || machine.isReplaced)) throw new Error('It was cut off.');
    const isPending = step.kind !== 'read' && handler !== 'resolve' && world.strikes('pending');
    const output = isPending ? this.#accept(entry, handler, act) : act(entry);
    if (world.strikes('lostAnswer')) throw new Error('The connection was reset.');
    return output;
  }

  /** The site acts now or later, and tells of it by a webhook that may be early, late, doubled or lost. */
  #accept(entry, handler, act) {
    const { world } = this;
    const { random, cluster } = world;
    const token = `t${++this.#serial}`;
    const actsLater = entry.step.kind !== 'notify' && random.chance(0.6);
    const deliver = async () => {
      if (actsLater) await world.sleep(random.between(0, 60));
      if (this.#isLocked(entry, handler) && actsLater) return;
      const outcome = this.#outcomeOf(entry, act);
      for (let copies = random.pick([0, 1, 1, 1, 2]); copies > 0; copies--) {
        await world.sleep(random.pick([0, 10, 60, 2 * PENDING_TIMEOUT_MS]));
        world.note(`${entry.run} ${handler} ${entry.step.name}: webhook ${JSON.stringify(outcome)}`);
        await cluster
          .ask((service) => service.complete({ token, ...outcome }))
          .catch((error) => {
            // Another attempt of a step that never gives up has succeeded meanwhile.
            if (error.name !== 'RunStateError' || !outcome.refused) world.violate(`a webhook got ${error.stack}`);
          });
      }
    };
    this.#webhooks.push(deliver());
    return pending(token, { timeout: PENDING_TIMEOUT_MS });
  }

  #outcomeOf(entry, act) {
    try {
      act(entry);
      return { output: true };
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      // It is a definite answer, so no other attempt may take effect.
      if (entry.step.kind !== 'retriable') entry.closed = true;
      return { refused: error.message };
    }
  }

  #isLocked({ step, run, items, stands }, handler) {
    if (!step.site || (handler === 'compensate') !== Boolean(stands)) return false;
    for (const other of this.#entries.values()) {
      const meets = other.held && other.step.site === step.site && other.run !== run;
      if (meets && (this.tickets || other.items.some((item) => items.includes(item)))) return true;
    }
    return false;
  }

  #forward(entry) {
    const { kind } = entry.step;
    if (entry.closed) throw new Refusal('It has been undone.');
    if (entry.stands) return true;
    if (this.world.random.chance(this.world.refusals)) {
      this.#note(entry, 'refused');
      throw new Refusal('The site says no.');
    }
    if (kind === 'read') return `read#${entry.key}#${this.#note(entry, 'done')}`;
    entry.stands = true;
    if (kind === 'prepared') entry.held = true;
    else this.#note(entry, 'done');
    return true;
  }

  #resolve(entry) {
    if (entry.stands) return true;
    entry.closed = true;
    throw new Refusal('It never happened.');
  }

  #commit(entry) {
    if (entry.held) this.#note(entry, 'done');
    entry.held = false;
  }

  #undo(entry) {
    const type = entry.held ? 'refused' : entry.isFence ? 'fence' : 'undo';
    if (entry.stands && this.undone.has(entry.run))
      this.#note(entry, 'done', { by: `${entry.run}~`, kind: 'retriable', step: `~${entry.step.name}` });
    else if (entry.stands) this.#note(entry, type);
    Object.assign(entry, { stands: false, held: false, closed: true });
  }

  #note(entry, type, more) {
    const { step, run, items } = entry;
    const transaction = ++this.#serial;
    this.world.note(`${run} ${step.name}@${step.site}: ${more ? 'undone on request' : type}`);
    if (!step.site) return transaction;
    const writes = [...(step.kind === 'read' ? [] : items), ...(this.tickets ? ['ticket'] : [])];
    const operation = {
      by: run,
      transaction,
      type,
      step: step.name,
      kind: step.kind,
      reads: items,
      writes,
      entry,
      final: true,
    };
    (this.#logs[step.site] ??= []).push({ ...operation, ...more });
    return transaction;
  }
}
