import type { Cancel } from '../../clock.js';
import { makeTickId } from '../../core/ids.js';
import { isExpected, messageOf } from '../../errors.js';
import type { ScheduleDefinition } from '../../plan/schedule.js';
import type { EngineContext } from '../context.js';
import { unlessDeleted } from '../read-run.js';
import type { Starter } from '../starter.js';
import { waitFor } from '../wait.js';
import { GRACE_MS, MAX_MISSED_TICKS, Position } from './position.js';

/** Starts the runs of one schedule. Its timers hold the process open. */
export class Scheduler {
  #timers: Cancel[] = [];

  private constructor(
    private readonly engine: EngineContext,
    private readonly starter: Starter,
    private readonly schedule: ScheduleDefinition,
    private readonly position: Position,
  ) {}

  /** Once the store has synced, the schedule counts as having existed from now on. */
  static async load(engine: EngineContext, starter: Starter, schedule: ScheduleDefinition): Promise<Scheduler> {
    const { positions } = engine.store;
    const position = new Position(schedule, await positions.get(schedule.name), engine.clock.now());
    await positions.putIfChanged(schedule.name, position.stored);
    return new Scheduler(engine, starter, schedule, position);
  }

  start(): void {
    this.stop();
    const { coordinator, clock, warn } = this.engine;
    const now = clock.now();
    void this.#startDue(now)
      .catch((error: unknown) => {
        if (!coordinator.closedBy) warn(`Schedule "${this.schedule.name}" will try again: ${messageOf(error)}`);
        return false;
      })
      .then((again) => {
        if (coordinator.closedBy) return;
        const next = again ? undefined : this.schedule.next(now);
        // Also by elapsed time, since a clock that is set back may now have an earlier tick ahead of it.
        this.#timers = [clock.after(again ? 0 : GRACE_MS / 2, () => this.start())];
        if (next !== undefined) this.#timers.push(clock.at(next, () => this.start()));
      });
  }

  stop(): void {
    for (const cancel of this.#timers.splice(0)) cancel();
  }

  /** Resolves to whether what is due must be worked out again. */
  async #startDue(now: number): Promise<boolean> {
    const { name, overlap, missed } = this.schedule;
    const { coordinator, warn } = this.engine;
    const { ticks, overflowed } = this.position.due(now);
    if (overflowed)
      warn(`Schedule "${name}" has missed more than ${MAX_MISSED_TICKS} ticks, and skips the earlier ones.`);
    for (const tick of ticks) {
      if (coordinator.closedBy) break;
      const previous = overlap === 'allow' ? undefined : await this.#unfinished();
      if (previous !== undefined && overlap === 'skip') {
        this.#pass(tick);
        continue;
      }
      if (previous !== undefined) {
        await this.#endOf(previous);
        // The wait may have turned this tick into a missed one.
        if (missed !== 'all') return true;
      }
      await this.#startRun(tick);
    }
    return false;
  }

  async #startRun(tick: number): Promise<void> {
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
    const onTick = () => {
      this.position.pass(tick, id);
      return { schedule: name, position: this.position.stored };
    };
    try {
      await this.starter.start({ workflow: workflow.name, version: workflow.version, id, input }, onTick);
      // Someone has started this very run by hand.
      if (this.position.lastRun !== id) this.#pass(tick, id);
    } catch (error) {
      if (!isExpected(error) || !['InvalidInputError', 'RunConflictError'].includes(error.name)) throw error;
      this.#giveUp(tick, id, error.message);
    }
  }

  #giveUp(tick: number, id: string, why: string): void {
    this.#pass(tick);
    this.engine.warn(`Schedule "${this.schedule.name}" did not start the run "${id}". ${why}`);
  }

  #pass(tick: number, run?: string): void {
    const { coordinator, store } = this.engine;
    if (coordinator.closedBy) return;
    this.position.pass(tick, run);
    store.positions.put(this.schedule.name, this.position.stored);
  }

  /** The number of the schedule's last run, unless that has ended. */
  async #unfinished(): Promise<number | undefined> {
    const { coordinator } = this.engine;
    const { lastRun } = this.position;
    const [number] = await coordinator.unfinished.among(lastRun === undefined ? [] : [lastRun]);
    return number === undefined || (await coordinator.withRun(number, ({ state }) => state.ended)) ? undefined : number;
  }

  async #endOf(number: number): Promise<void> {
    const { engine } = this;
    await engine.coordinator
      .withRun(number, (run) => waitFor(engine, run, ({ ended }) => ended || undefined))
      .catch(unlessDeleted);
  }
}

function inputAt({ input }: ScheduleDefinition, tick: number): unknown {
  return typeof input === 'function' ? (input as (tick: Date) => unknown)(new Date(tick)) : input;
}
