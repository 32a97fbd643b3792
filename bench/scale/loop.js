// One loop of a million rounds. Its memory, its disk and its recovery should be as after a thousand.
import { performance } from 'node:perf_hooks';
import { freshProcess } from '../harness/fresh-process.js';
import { figure, megabytes, ms, progress } from '../harness/report.js';
import { bytesIn, newFolder, removeFolder } from '../harness/scratch.js';

const engineModule = new URL('loop-engine.js', import.meta.url);
const retention = '10s';
const RECOVERIES = 5;

export async function* measure({ sized, profile }) {
  const [few, many] = [sized(1000, 10), sized(1_000_000, 100)];
  const place = { dataDir: newFolder('loop'), retention };
  let engine;
  /** Each process is killed. Only the first has LevelDB replay its write buffer, which holds up to 32 MiB of any work. */
  async function recover() {
    const times = [];
    while (times.length < RECOVERIES) {
      await engine?.kill();
      engine = freshProcess(engineModule, { name: 'loop', profile });
      times.push(await engine.call('open', place));
    }
    return { first: times[0], median: times.sort((a, b) => a - b)[RECOVERIES >> 1] };
  }

  await recover();
  await engine.call('advance', { from: 0, to: few });
  const early = await recover();
  const began = performance.now();
  const fifths = [];
  for (let [fifth, from] = [1, few]; fifth <= 5; fifth++) {
    const to = Math.round((many * fifth) / 5);
    progress(`on to round ${figure(to)}`);
    await engine.call('advance', { from, to });
    fifths.push({ ...(await engine.call('memory')), disk: bytesIn(place.dataDir) });
    from = to;
  }
  const perSecond = ((many - few) * 1000) / (performance.now() - began);
  const late = await recover();
  await engine.kill();
  removeFolder(place.dataDir);

  const byFifths = (what, field, slack) => ({
    what,
    measured: `by fifths: ${fifths.map((sample) => megabytes(sample[field])).join(', ')}`,
    target: `last within ${slack * 100}% of the most before it`,
    met: fifths[4][field] <= Math.max(...fifths.slice(0, 4).map((sample) => sample[field])) * (1 + slack),
  });
  const recovery = (what, field) => ({
    what,
    measured: `${ms(late[field])}, and ${ms(early[field])} after ${figure(few)} rounds`,
    target: 'at most 1.25 times as long',
    met: late[field] <= early[field] * 1.25,
  });
  yield {
    title: `A loop of ${figure(many)} rounds, ${figure(perSecond)} a second, with a retention of ${retention}`,
    verdicts: [
      byFifths('Heap', 'heap', 0.05),
      byFifths('Resident', 'resident', 0.1),
      byFifths('Disk', 'disk', 0.1),
      recovery('Recovery after the first kill', 'first'),
      recovery(`Recovery, median of ${RECOVERIES} kills`, 'median'),
    ],
  };
}
