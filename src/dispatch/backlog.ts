import type { Clock } from '../clock.js';
import type { Outcome } from '../core/facts.js';
import type { Task } from '../core/task.js';
import { present } from '../errors.js';
import type { Catalog } from '../plan/catalog.js';
import { COMBINATORS, isLeafKind } from '../plan/kinds.js';
import type { StoredStarts } from '../store/records.js';
import { Forecast } from './forecast.js';
import { isUrgent, Lane, type BacklogItem, type Route } from './lane.js';
import { FAIR_TURN_EVERY, nextOf } from './order.js';
import { Quarantine } from './quarantine.js';
import type { SiteLimits } from './site-limits.js';
import { Site } from './site.js';
import { SteadyTime } from './steady-time.js';

/** Sets apart the tasks of one millisecond, and is large enough to survive being added to a date. */
const ARRIVAL_STEP_MS = 2 ** -10;

/** Where a site's rate limit outlives its coordinator. */
export interface RateMemory {
  recentStarts(site: string): Promise<StoredStarts | undefined>;
  /** On disk no later than any outcome that is reported after it. */
  saveRecentStarts(site: string, starts: StoredStarts): void;
}

/**
 * The tasks that wait in the coordinator, and the limits of their sites. A transport takes a task only when it has
 * somewhere to send it, so the choice is made as late as can be, and a task that no worker could run takes up no room.
 */
export class Backlog {
  readonly #time: SteadyTime;
  readonly #limited = new Map<string, Site>();
  readonly #unlimited: Site;
  readonly #quarantine: Quarantine;
  /** By plan, and then by node. Suspects have lanes of their own, so that they hold up nobody while they wait. */
  readonly #lanes = new Map<string, Lane[]>();
  readonly #suspectLanes = new Map<string, Lane[]>();
  /** The lanes in which tasks wait. */
  readonly #busy: Lane[] = [];
  #lastArrival = -Infinity;
  #memory: RateMemory | undefined;
  #resumed = false;
  readonly #arrival = (now: number) => (this.#lastArrival = Math.max(now, this.#lastArrival + ARRIVAL_STEP_MS));

  /** `onRoom` is called when a task can be taken for a reason that the transport has not seen. */
  constructor(
    private readonly catalog: Catalog,
    clock: Clock,
    limits: SiteLimits | undefined,
    private readonly onRoom: () => void,
  ) {
    this.#time = new SteadyTime(clock);
    this.#quarantine = new Quarantine(clock, onRoom);
    this.#unlimited = new Site('', { concurrency: Infinity, rate: undefined }, this.#time, onRoom);
    for (const [name, limit] of limits ?? []) this.#limited.set(name, new Site(name, limit, this.#time, onRoom));
  }

  get isEmpty(): boolean {
    return this.#busy.length === 0;
  }

  waitingBySite(): Map<string | undefined, number> {
    const waiting = new Map<string | undefined, number>();
    for (const { siteName, size } of this.#busy) waiting.set(siteName, (waiting.get(siteName) ?? 0) + size);
    return waiting;
  }

  async open(memory: RateMemory): Promise<void> {
    this.#memory = memory;
    for (const { name, rate } of this.#limited.values()) {
      const stored = rate && (await memory.recentStarts(name));
      if (stored !== undefined) rate?.restore(stored);
    }
  }

  /** Until every task of the last coordinator has been adopted, nobody knows how much room a site has, and none goes. */
  resumed(): void {
    this.#resumed = true;
    this.onRoom();
  }

  add(task: Task): BacklogItem {
    const now = this.#time.now();
    const item = this.#itemOf(task, now);
    this.#join(item, now, item.lane.fansOut || task.root !== undefined);
    return item;
  }

  /** Counts a task that may be executing, whether or not its site has room. */
  adopt(task: Task): BacklogItem {
    const item = this.#itemOf(task, this.#time.now());
    item.stage = 'out';
    item.lane.site.occupy();
    if (task.suspect) this.#quarantine.enter(item);
    this.claimed(item);
    return item;
  }

  /** Lets out the task that should go next, of those on the routes that a taker serves. */
  take(serves?: (route: Route) => boolean): BacklogItem | undefined {
    if (this.isEmpty) return undefined;
    const open = this.#busy.filter((lane) => this.#hasRoom(lane) && (!serves || serves(lane)));
    const now = this.#time.now();
    const item = nextOf(open, now);
    if (item) this.#letOut(item, now);
    return item;
  }

  /** Lets out this very task, if its site has room. */
  takeOutOfTurn(item: BacklogItem): boolean {
    if (!this.#hasRoom(item.lane)) return false;
    this.#letOut(item, this.#time.now());
    return true;
  }

  /** Takes back a task that was let out and is certain not to start. It keeps its seniority. */
  putBack(item: BacklogItem): void {
    const { lane } = item;
    lane.site.rate?.unreserve();
    lane.site.vacate();
    this.#quarantine.leave(item);
    if (item.fairTurn) lane.turns[item.fairTurn] = FAIR_TURN_EVERY;
    item.fairTurn = undefined;
    this.#join(item, this.#time.now(), false);
  }

  /** Somebody has room for a task that was let out, and is about to start it. */
  claimed(item: BacklogItem): void {
    this.#quarantine.claimed(item);
  }

  /** The task's handler has been called by now, if it ever will be. */
  started(item: BacklogItem): void {
    if (item.stage !== 'out') return;
    item.stage = 'started';
    const { site } = item.lane;
    if (!site.rate) return;
    // This reaches the disk no later than the task's outcome. Until then the next coordinator would adopt the task.
    this.#memory?.saveRecentStarts(site.name, site.rate.spend());
    site.watchRate();
  }

  /** Call it before the outcome is reported. */
  end(item: BacklogItem, outcome: Outcome['type']): void {
    const { site } = item.lane;
    if (outcome !== 'skipped') this.started(item);
    if (item.stage === 'waiting') this.#leave(item, this.#time.now());
    else if (item.stage !== 'ended') site.vacate();
    if (item.stage === 'out') site.rate?.unreserve();
    if (item.stage === 'started') this.#learn(item, outcome);
    item.stage = 'ended';
    this.#quarantine.leave(item);
  }

  #learn({ task, lane: { site, valuation }, outAt }: BacklogItem, outcome: Outcome['type']): void {
    const now = this.#time.now();
    site.noteEnding(now);
    if (outAt === undefined || outcome !== 'succeeded' || isUrgent(task)) return;
    // Even the first in line waits for the next task to end.
    valuation?.forecast.note(task.node, now - outAt + (this.isEmpty ? 0 : site.endingIntervalMs), now);
  }

  #hasRoom({ site, isForSuspects }: Lane): boolean {
    if (!this.#resumed || (isForSuspects && !this.#quarantine.hasRoom)) return false;
    return site === this.#unlimited || site.room > 0;
  }

  #letOut(item: BacklogItem, now: number): void {
    this.#leave(item, now);
    item.stage = 'out';
    if (item.lane.valuation) item.outAt = now;
    if (item.lane.isForSuspects) this.#quarantine.enter(item);
    item.lane.site.occupy();
  }

  #join(item: BacklogItem, now: number, takesTurns: boolean): void {
    const { lane } = item;
    item.stage = 'waiting';
    if (lane.size === 0) this.#busy.push(lane);
    lane.add(item, now, takesTurns);
    lane.site.join();
  }

  #leave(item: BacklogItem, now: number): void {
    const { lane } = item;
    lane.remove(item, now, this.#arrival);
    lane.site.leave();
    if (lane.size > 0) return;
    const last = this.#busy.pop();
    if (last && last !== lane) this.#busy[this.#busy.indexOf(lane)] = last;
  }

  #itemOf(task: Task, now: number): BacklogItem {
    const lane = present(this.#lanesOf(task)[task.node], 'the lane of a task');
    const since =
      task.startedAt === undefined || isUrgent(task) ? this.#arrival(now) : task.startedAt + this.#time.aheadMs;
    return {
      task,
      lane,
      since,
      line: undefined,
      stage: 'waiting',
      queue: undefined,
      entry: undefined,
      outAt: undefined,
      fairTurn: undefined,
    };
  }

  #lanesOf({ plan, suspect }: Task): Lane[] {
    const byPlan = suspect ? this.#suspectLanes : this.#lanes;
    let lanes = byPlan.get(plan);
    if (!lanes) byPlan.set(plan, (lanes = this.#createLanes(plan, suspect === true)));
    return lanes;
  }

  #createLanes(plan: string, isForSuspects: boolean): Lane[] {
    const { code, layout, tiers } = present(this.catalog.get(plan), 'the definition of a task');
    const deadline = tiers.at(-1)?.within;
    const valuation = deadline === undefined ? undefined : { tiers, forecast: new Forecast(layout, deadline) };
    const fansOut = layout.some(({ kind }) => !isLeafKind(kind) && COMBINATORS[kind].members === 'together');
    const bySite = new Map<string | undefined, Lane>();
    return code.map(({ step }) => {
      const name = step?.site;
      const site = (name === undefined ? undefined : this.#limited.get(name)) ?? this.#unlimited;
      const lane = bySite.get(name) ?? new Lane(plan, name, site, valuation, isForSuspects, fansOut);
      bySite.set(name, lane);
      return lane;
    });
  }
}
