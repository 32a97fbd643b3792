// Numbers are counted here, and handed to prom-client only when they are asked for. Its own counters work out a key
// from the labels at every call, which a run of a few dozen microseconds cannot afford.

export type Labels = Record<string, string | number>;

interface Sample {
  labels: Labels;
  value: number;
  metricName?: string;
}

/** One metric, in the form that prom-client gives and takes as JSON. */
export interface Family {
  name: string;
  help: string;
  type: 'counter' | 'gauge' | 'histogram';
  aggregator: 'sum';
  values: Sample[];
}

/** A histogram of durations, which go in as milliseconds and come out as seconds. */
export class Durations {
  readonly #counts: number[];
  #sum = 0;

  constructor(private readonly bounds: readonly number[]) {
    this.#counts = Array.from({ length: bounds.length + 1 }, () => 0);
  }

  add(duration: number): void {
    const { bounds } = this;
    let bucket = 0;
    while (duration > (bounds[bucket] ?? Infinity)) bucket++;
    this.#counts[bucket] = (this.#counts[bucket] ?? 0) + 1;
    // The wall clock may have been set back.
    this.#sum += Math.max(duration, 0);
  }

  samples(name: string, labels: Labels): Sample[] {
    let count = 0;
    const buckets = this.#counts.map((inBucket, index) => {
      const bound = this.bounds[index];
      const le = bound === undefined ? '+Inf' : bound / 1000;
      return { metricName: `${name}_bucket`, labels: { ...labels, le }, value: (count += inBucket) };
    });
    return [
      ...buckets,
      { metricName: `${name}_sum`, labels, value: this.#sum / 1000 },
      { metricName: `${name}_count`, labels, value: count },
    ];
  }
}

export function family(type: 'counter' | 'gauge', name: string, help: string, series: [Labels, number][]): Family {
  return { name, help, type, aggregator: 'sum', values: series.map(([labels, value]) => ({ labels, value })) };
}

export function histogram(name: string, help: string, series: [Labels, Durations][]): Family {
  const values = series.flatMap(([labels, durations]) => durations.samples(name, labels));
  return { name, help, type: 'histogram', aggregator: 'sum', values };
}

/** Prometheus's text format, from a registry that is made for the occasion. */
export async function exposition(families: Family[]): Promise<string> {
  const { AggregatorRegistry } = await import('prom-client');
  return AggregatorRegistry.aggregate([families.filter(({ values }) => values.length > 0)]).metrics();
}
