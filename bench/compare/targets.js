import { figure, withSpread } from '../harness/report.js';
import { median } from '../harness/statistics.js';

const embedded = ['embedded', 'embedded-generated-ids'];
const overRedis = ['redis', 'redis-client'];

const targets = [
  { workload: 'order', ours: embedded, theirs: 'dbos', field: 'perSecond', atLeast: 20 },
  { workload: 'order', ours: embedded, theirs: 'bare-loop', field: 'perSecond', atLeast: 0.7 },
  { workload: 'order', ours: overRedis, theirs: 'bullmq', field: 'perSecond', atLeast: 4 },
  { workload: 'order', ours: ['postgres'], theirs: 'dbos', field: 'perSecond', atLeast: 15 },
  { workload: 'no-lines', ours: embedded, theirs: 'dbos', field: 'perSecond', atLeast: 45 },
  { workload: 'three', ours: embedded, theirs: 'dbos', field: 'perSecond', atLeast: 40 },
  { workload: 'three', ours: embedded, theirs: 'bare-loop', field: 'perSecond', atLeast: 0.5 },
  { workload: 'three', ours: ['postgres', 'postgres-redis'], theirs: 'dbos', field: 'perSecond', atLeast: 3 },
  { workload: 'three', ours: overRedis, theirs: 'bullmq', field: 'perSecond', atLeast: 4 },
  { workload: 'three', ours: embedded, theirs: 'dbos', field: 'latency', atMost: 1 / 3 },
  { workload: 'three', ours: overRedis, theirs: 'dbos', field: 'latency', atMost: 1 },
];

/** A verdict for each target whose two sides were measured. Only figures of the same round are divided. */
export function judge(byWorkload) {
  return targets.flatMap(({ workload, ours, theirs, field, atLeast, atMost }) => {
    const samples = byWorkload[workload] ?? {};
    return ours
      .filter((name) => samples[name] && samples[theirs])
      .map((name) => {
        const ratios = samples[name].map((sample, round) => sample[field] / samples[theirs][round][field]);
        return {
          what: `${field === 'latency' ? 'Latency' : 'Throughput'}, ${workload}, ${name} / ${theirs}`,
          measured: withSpread(ratios),
          target: atLeast ? `at least ${figure(atLeast)}` : `at most ${figure(atMost)}`,
          met: atLeast ? median(ratios) >= atLeast : median(ratios) <= atMost,
        };
      });
  });
}
