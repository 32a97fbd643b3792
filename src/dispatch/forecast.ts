import type { Layout } from '../plan/layout.js';
import type { NodeKind } from '../plan/shape.js';

/** How many of a step's latest successes its duration is an average of. */
const DURATION_SAMPLES = 16;
/** A run that is begun and then misses its mark wastes more than one that is passed over. */
const SAFETY_FACTOR = 1.25;

/**
 * What the shortest way through a node costs.
 *
 * - `own`: it has no members, and costs as one step.
 * - `sum`: each member starts when the one before it has ended.
 * - `max`: it needs all its members, which run at once.
 * - `min`: it may do with its cheapest member. Where more are needed, that errs on the side of keeping a run going.
 */
const COST_RULES: Record<NodeKind, 'own' | 'sum' | 'max' | 'min'> = {
  compensatable: 'own',
  prepared: 'own',
  pivot: 'own',
  retriable: 'own',
  read: 'own',
  notify: 'own',
  compute: 'own',
  sleep: 'own',
  signal: 'own',
  child: 'own',
  sequence: 'sum',
  parallel: 'max',
  firstOf: 'min',
  optional: 'min',
  race: 'min',
  atLeast: 'min',
  graph: 'min',
  choose: 'min',
  each: 'min',
  loop: 'min',
};

const COMBINE = { sum: (a: number, b: number) => a + b, max: Math.max, min: Math.min };

interface Timing {
  mean: number;
  deviation: number;
  samples: number;
}

/** How long the runs of one plan still need from each step on, going by how long its steps have lately taken. */
export class Forecast {
  readonly #timings = new Map<number, Timing>();
  readonly #stepsLeft: number[];
  #timeLeft: number[] = [];
  /** Samples in all, and when the times were last worked out. */
  #samples = 0;
  #samplesUsed = 0;
  #lastSample = 0;

  /** Timings are forgotten `lifeMs` after the last. Runs that they write off are not timed, so could not correct them. */
  constructor(
    private readonly layout: Layout,
    private readonly lifeMs: number,
  ) {
    this.#stepsLeft = costsToEnd(layout, () => 1);
  }

  stepsLeft(node: number): number {
    return this.#stepsLeft[node] ?? 1;
  }

  /** A step that has not been timed counts as instant, so that a run is never written off on a guess. */
  timeLeft(node: number, now: number): number {
    if (this.#samples > 0 && now - this.#lastSample > this.lifeMs) {
      this.#timings.clear();
      this.#timeLeft = [];
      this.#samples = this.#samplesUsed = 0;
    }
    return this.#timeLeft[node] ?? 0;
  }

  note(node: number, durationMs: number, now: number): void {
    let timing = this.#timings.get(node);
    if (!timing) this.#timings.set(node, (timing = { mean: durationMs, deviation: 0, samples: 0 }));
    const weight = 1 / Math.min(++timing.samples, DURATION_SAMPLES);
    timing.deviation += (Math.abs(durationMs - timing.mean) - timing.deviation) * weight;
    timing.mean += (durationMs - timing.mean) * weight;
    this.#lastSample = now;

    // Working the times out costs as much as the plan is large, so it is spread over as many samples.
    if (++this.#samples - this.#samplesUsed < Math.min(this.#samplesUsed, this.layout.length)) return;
    this.#samplesUsed = this.#samples;
    this.#timeLeft = costsToEnd(this.layout, (step) => {
      const { mean = 0, deviation = 0 } = this.#timings.get(step) ?? {};
      return (mean + deviation) * SAFETY_FACTOR;
    });
  }
}

/** For each node, the cost of the shortest way from its start to the end of the plan. */
function costsToEnd(layout: Layout, costOfStep: (node: number) => number): number[] {
  const own = layout.map(() => 0);
  for (const { id, kind, members } of layout.toReversed()) {
    const rule = COST_RULES[kind];
    const costs = members.map((member) => own[member] ?? 0);
    own[id] = rule === 'own' ? costOfStep(id) : costs.reduce((a, b) => COMBINE[rule](a, b));
  }
  const following = layout.map(() => 0);
  for (const { id, kind, members } of layout) {
    let cost = following[id] ?? 0;
    for (const member of members.toReversed()) {
      following[member] = cost;
      if (COST_RULES[kind] === 'sum') cost += own[member] ?? 0;
    }
  }
  return own.map((cost, id) => cost + (following[id] ?? 0));
}
