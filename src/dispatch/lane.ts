import type { Task } from '../core/task.js';
import { Heap, type HeapEntry } from '../heap.js';
import { worthAt, type Tier } from '../time/value.js';
import type { Forecast } from './forecast.js';
import { RunLines, type RunLine } from './run-lines.js';
import type { Site } from './site.js';

/** A task, from its dispatch to its end. */
export interface BacklogItem {
  readonly task: Task;
  readonly lane: Lane;
  /** Its seniority: when its run started if its value can still drop, and otherwise when it came first in its run's line. */
  since: number;
  line: RunLine<BacklogItem> | undefined;
  /** `out` has room at its site and may start at any moment. */
  stage: 'waiting' | 'out' | 'started' | 'ended';
  /** Where it waits. */
  queue: Heap<BacklogItem> | undefined;
  entry: HeapEntry<BacklogItem> | undefined;
  /** When it was let out, if it is being timed. */
  outAt: number | undefined;
  /** It was let out for its seniority alone. */
  fairTurn: Kind | undefined;
}

/** Whether a forward task has value to lose. */
export type Kind = 'plain' | 'valued';

/** What decides which workers may run a task. */
export interface Route {
  readonly plan: string;
  readonly siteName: string | undefined;
}

export interface Valuation {
  readonly tiers: readonly Tier[];
  readonly forecast: Forecast;
}

/** A task's case for going next. */
export interface Bid {
  readonly item: BacklogItem;
  /** The worth that its run would lose by letting the whole backlog go first, over the time that it needs. */
  readonly stake: number;
  readonly dropsAt: number;
}

/** Runs that aim for one tier and have about as much left to do, by the time at which that tier ends. */
interface Bucket {
  readonly tier: Tier;
  readonly queue: Heap<BacklogItem>;
}

/** Undo, commit and resolve let go of what a run holds, or settle what it has done. */
export function isUrgent({ handler }: Task): boolean {
  return handler !== 'run' && handler !== 'prepare';
}

/** After so many turns in a row, a run's undos and commits wait like any task, or a large undo would stop all else. */
const MAX_URGENT_TURNS = 100;

/** The waiting tasks of one plan at one site. Only the first of each of its few queues is ever looked at. */
export class Lane implements Route {
  size = 0;
  /** The turns that this lane could have had since the last fair turn of each kind. */
  readonly turns: Record<Kind, number> = { plain: 0, valued: 0 };
  readonly #urgent = new Heap<BacklogItem>();
  readonly #plain = new Heap<BacklogItem>();
  readonly #urgentLines = new RunLines<BacklogItem>();
  readonly #plainLines = new RunLines<BacklogItem>();
  readonly #buckets = new Map<string, Bucket>();
  /** Runs that cannot end in time to be worth anything, by their deadline. */
  readonly #hopeless = new Heap<BacklogItem>();

  constructor(
    readonly plan: string,
    readonly siteName: string | undefined,
    readonly site: Site,
    readonly valuation: Valuation | undefined,
    readonly isForSuspects: boolean,
    /** A run of this plan can have several tasks waiting at once. */
    readonly fansOut: boolean,
  ) {}

  get urgent(): BacklogItem | undefined {
    return this.#urgent.first?.payload;
  }

  /** The first of those that have no value to lose. */
  get plain(): BacklogItem | undefined {
    return this.#plain.first?.payload;
  }

  get hopeless(): BacklogItem | undefined {
    return this.#hopeless.first?.payload;
  }

  /** The oldest of those that can still earn something. */
  get valued(): BacklogItem | undefined {
    let oldest: BacklogItem | undefined;
    for (const { queue } of this.#buckets.values()) oldest = older(oldest, queue.first?.payload);
    return oldest;
  }

  /** `takesTurns`: its run may have many tasks waiting, and this one has not had its turn yet. */
  add(item: BacklogItem, now: number, takesTurns: boolean): void {
    this.size++;
    const lines = takesTurns ? this.#linesOf(item) : undefined;
    if (!lines || lines.join(item)) this.#classify(item, now);
  }

  /** `arrival` gives the seniority of a task that joins the queue now. */
  remove(item: BacklogItem, now: number, arrival: (now: number) => number): void {
    if (--this.size === 0) this.turns.plain = this.turns.valued = 0;
    dequeue(item);
    const next = item.line && this.#linesOf(item)?.leave(item);
    if (!next) return;
    next.since = arrival(now);
    this.#classify(next, now);
  }

  /** Moves on the runs that can no longer reach the tier they were aiming for, and returns the best bid of the rest. */
  review(now: number): Bid | undefined {
    if (!this.valuation) return undefined;
    const { tiers, forecast } = this.valuation;
    // The deadline has withdrawn the others. These are past their point of no return, and must still be finished.
    for (let first; (first = this.#hopeless.first) && first.at < now;) this.#classify(first.payload, now);
    for (const [key, { queue }] of this.#buckets) {
      for (let first; (first = queue.first) && first.at < now + forecast.timeLeft(first.payload.task.node, now);) {
        this.#classify(first.payload, now);
      }
      if (!queue.first) this.#buckets.delete(key);
    }

    let best: Bid | undefined;
    for (const { tier, queue } of this.#buckets.values()) {
      if (!queue.first) continue;
      const { payload: item, at: dropsAt } = queue.first;
      const needs = forecast.timeLeft(item.task.node, now);
      const loss = tier.worth - worthAt(tiers, now + this.site.msToClear + needs - item.since);
      best = higher(best, { item, stake: Math.max(loss, 0) / Math.max(needs, 1), dropsAt });
    }
    return best;
  }

  /** Runs with value to lose go in the order of that value instead. */
  #linesOf({ task }: BacklogItem): RunLines<BacklogItem> | undefined {
    if (isUrgent(task)) return this.#urgentLines;
    return this.valuation && task.startedAt !== undefined ? undefined : this.#plainLines;
  }

  #classify(item: BacklogItem, now: number): void {
    const { task, since } = item;
    if (isUrgent(task))
      return enqueue(item, (item.line?.turns ?? 0) < MAX_URGENT_TURNS ? this.#urgent : this.#plain, since);
    if (!this.valuation || task.startedAt === undefined) return enqueue(item, this.#plain, since);
    const { tiers, forecast } = this.valuation;
    const earliestEnd = now + forecast.timeLeft(task.node, now);
    const tier = tiers.find(({ within }) => since + within >= earliestEnd);
    if (tier) return enqueue(item, this.#bucket(tier, forecast.stepsLeft(task.node)), since + tier.within);
    const deadline = since + (tiers.at(-1)?.within ?? 0);
    if (deadline < now) enqueue(item, this.#plain, since);
    else enqueue(item, this.#hopeless, deadline);
  }

  #bucket(tier: Tier, stepsLeft: number): Heap<BacklogItem> {
    // By orders of magnitude, so that a long plan has few buckets.
    const key = `${tier.within}/${Math.ceil(Math.log2(stepsLeft))}`;
    let bucket = this.#buckets.get(key);
    if (!bucket) this.#buckets.set(key, (bucket = { tier, queue: new Heap() }));
    return bucket.queue;
  }
}

export function older(a: BacklogItem | undefined, b: BacklogItem | undefined): BacklogItem | undefined {
  return a && (!b || a.since <= b.since) ? a : b;
}

/** The most at stake, and then the soonest to drop. */
export function higher(a: Bid | undefined, b: Bid | undefined): Bid | undefined {
  if (!a || !b) return a ?? b;
  return a.stake > b.stake || (a.stake === b.stake && a.dropsAt <= b.dropsAt) ? a : b;
}

function enqueue(item: BacklogItem, queue: Heap<BacklogItem>, at: number): void {
  dequeue(item);
  item.queue = queue;
  item.entry = queue.add(at, item);
}

function dequeue(item: BacklogItem): void {
  if (item.entry) item.queue?.remove(item.entry);
  item.queue = item.entry = undefined;
}
