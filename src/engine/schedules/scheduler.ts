import type { Cancel } from '../../clock.js';
import { makeTickId } from '../../core/ids.js';
import { isExpected, messageOf } from '../../errors.js';
import type { ScheduleDefinition } from '../../plan/schedule.js';
import type { Coordinator } from '../coordinator/coordinator.js';
import type { LiveRun } from '../coordinator/cached-run.js';
import type { Requests } from '../../runtime/local-service.js';
import { GRACE, MOST_MISSED, Position } from './position.js';

interface Surroundings {
  coordinator: Coordinator;
  requests: Requests;
  warn: (message: string) => void;
}

/** Starts the runs of one schedule. Its timers hold the process open. */
export class Ticker {
  #timers: Cancel[] = [];

  private constructor(
    private readonly schedule: ScheduleDefinition,
    private readonly position: Position,
    private readonly around: Surroundings,
  ) {}

  /** Once the journal has synced, the schedule counts as having existed from now on. */
  static async load(schedule: ScheduleDefinition, around: Surroundings): Promise<Ticker> {
    const { journal, options } = around.coordinator;
    const stored = await journal.position(schedule.name);
    const position = new Position(schedule, stored, options.clock.now());
    if (position.text !== stored) journal.savePosition(schedule.name, position.text);
    return new Ticker(schedule, position, around);
  }

  wake(): void {
    this.stop();
    const { coordinator, warn } = this.around;
    const { clock } = coordinator.options;
    const now = clock.now();
    void this.#startDue(now)
      .catch((error: unknown) => {
        if (!coordinator.refusal) warn(`Schedule "${this.schedule.name}" will try again: ${messageOf(error)}`);
        return false;
      })
      .then((again) => {
        if (coordinator.refusal) return;
        const next = again ? undefined : this.schedule.next(now);
        // Also by elapsed time, since a clock that is set back may now have an earlier tick ahead of it.
        this.#timers = [clock.after(again ? 0 : GRACE / 2, () => this.wake())];
        if (next !== undefined) this.#timers.push(clock.at(next, () => this.wake()));
      });
  }

  stop(): void {
    for (const cancel of this.#timers.splice(0)) cancel();
  }

  /** Resolves to whether what is due must be worked out again. */
  async #startDue(now: number): Promise<boolean> {
    const { name, overlap, missed } = this.schedule;
    const { coordinator, warn } = this.around;
    const { ticks, overflowed } = this.position.due(now);
    if (overflowed) warn(`Schedule "${name}" has missed more than ${MOST_MISSED} ticks, and skips the earlier ones.`);
    for (const tick of ticks) {
      if (coordinator.refusal) break;
      const previous = overlap === 'allow' ? undefined : this.#unfinished();
      if (previous && overlap === 'skip') {
        this.#pass(tick);
        continue;
      }
      if (previous) {
        await this.#endOf(previous);
        // The wait may have turned this tick into a missed one.
        if (missed !== 'all') return true;
      }
      await this.#start(tick);
    }
    return false;
  }

  async #start(tick: number): Promise<void> {
    const { name, workflow } = this.schedule;
    const id = makeTickId(name, tick);
    let input: unknown;
    try {
      input = inputAt(this.schedule, tick);
    } catch (error) {
      this.#giveUp(tick, id, `Its input function threw: ${messageOf(error)}`);
      return;
    }
    // The position moves in the batch that starts the run, so no crash can leave one without the other.
    const onBegin = () => this.#pass(tick, id);
    try {
      await this.around.requests.start({ workflow: workflow.name, version: workflow.version, id, input }, onBegin);
      // Someone has started this very run by hand.
      if (this.position.lastRun !== id) this.#pass(tick, id);
    } catch (error) {
      if (!isExpected(error) || !['InvalidInputError', 'RunConflictError'].includes(error.name)) throw error;
      this.#giveUp(tick, id, error.message);
    }
  }

  #giveUp(tick: number, id: string, why: string): void {
    this.#pass(tick);
    this.around.warn(`Schedule "${this.schedule.name}" did not start the run "${id}". ${why}`);
  }

  #pass(tick: number, run?: string): void {
    const { journal, refusal } = this.around.coordinator;
    if (refusal) return;
    this.position.pass(tick, run);
    journal.savePosition(this.schedule.name, this.position.text);
  }

  #unfinished(): LiveRun | undefined {
    const { lastRun } = this.position;
    const run = lastRun === undefined ? undefined : this.around.coordinator.runs.byId.get(lastRun);
    return run?.filed ? undefined : run;
  }

  #endOf(run: LiveRun): Promise<void> {
    return new Promise((resolve) => {
      const watcher = () => {
        if (!run.filed && !this.around.coordinator.stopped) return;
        run.watchers?.delete(watcher);
        resolve();
      };
      (run.watchers ??= new Set()).add(watcher);
    });
  }
}

function inputAt({ input }: ScheduleDefinition, tick: number): unknown {
  return typeof input === 'function' ? (input as (tick: Date) => unknown)(new Date(tick)) : input;
}
