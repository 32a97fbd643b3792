import { inFlight, type Event } from '../../core/events.js';
import { isEffect, type Outcome } from '../../core/facts.js';
import { parseTaskId, runNumberOf } from '../../core/ids.js';
import type { Inbox } from '../../transport/transport.js';
import type { Encoded } from '../../values/encoding.js';
import type { Coordinator } from './coordinator.js';
import type { LiveRun } from './cached-run.js';
import { unlessDeleted } from './run-cache.js';

/** Turns a transport's news of tasks into events. News that fits no run, as from another log, is dropped. */
export class TaskInbox implements Inbox {
  constructor(private readonly coordinator: Coordinator) {}

  claim(id: string, by: string, answer: (granted: boolean) => void): void {
    const { coordinator } = this;
    const { nonce, node, task } = parseTaskId(id);
    const run = this.#find(nonce);
    if (!run) return answer(false);
    const logged = coordinator.deliver(run, { type: 'claim', node, task, by });
    // A decision that has failed stops the coordinator, and may leave a claim in memory that will never be stored.
    const granted = !coordinator.stopped && inFlight(run.state, { node, task }) !== undefined;
    if (granted && logged) coordinator.journal.afterSync((error) => (error ? answer(false) : this.#grant(answer)));
    else if (granted) this.#grant(answer);
    else answer(false);
  }

  queued(id: string): void {
    const { nonce, node, task } = parseTaskId(id);
    const run = this.#find(nonce);
    if (run) this.coordinator.deliver(run, { type: 'queued', node, task });
  }

  progress(id: string, value: Encoded): void {
    const { nonce, node, task } = parseTaskId(id);
    const run = this.#find(nonce);
    const step = run && inFlight(run.state, { node, task });
    if (!run || !step) return;
    (run.progress ??= new Map()).set(node, { task, value });
    this.coordinator.feed.progress(run, step, value);
  }

  report(id: string, outcome: Outcome, stored?: () => void): void {
    const { nonce, node, task } = parseTaskId(id);
    const event: Event = { type: 'report', node, task, outcome };
    const run = this.#find(nonce);
    if (run?.progress?.get(node)?.task === task) run.progress.delete(node);
    if (run) this.coordinator.deliver(run, event);
    else if (isEffect(outcome)) {
      // If the run cannot be read, the report is not acknowledged, and its worker sends it again.
      this.#reportToEnded(nonce, event, stored).catch(() => undefined);
      return;
    }
    this.#acknowledge(stored);
  }

  recentStarts(site: string): Promise<string | undefined> {
    return this.coordinator.journal.recentStarts(site);
  }

  saveRecentStarts(site: string, starts: string): void {
    if (!this.coordinator.stopped) this.coordinator.journal.saveRecentStarts(site, starts);
  }

  /** A leader that has been frozen or cut off may have a successor by now, for whom this attempt is over. */
  #grant(answer: (granted: boolean) => void): void {
    const { lead } = this.coordinator.options.log;
    if (!lead || lead.isFresh) return answer(true);
    lead.confirm().then(
      () => answer(!this.coordinator.stopped),
      () => answer(false),
    );
  }

  async #reportToEnded(nonce: string, event: Event, stored: (() => void) | undefined): Promise<void> {
    const { coordinator } = this;
    const number = runNumberOf(nonce);
    if (number >= 1 && number < coordinator.journal.nextNumber) {
      await coordinator
        .withRun(number, (run) => run.state.started.nonce === nonce && coordinator.deliver(run, event))
        .catch(unlessDeleted);
    }
    this.#acknowledge(stored);
  }

  #acknowledge(stored: (() => void) | undefined): void {
    if (!stored || this.coordinator.stopped) return;
    this.coordinator.journal.afterSync((error) => {
      if (!error) stored();
    });
  }

  #find(nonce: string): LiveRun | undefined {
    const run = this.coordinator.runs.byNumber.get(runNumberOf(nonce));
    return run?.state.started.nonce === nonce ? run : undefined;
  }
}
