// An each over the lines of its input must cost in step with their number, though every task belongs to the whole input.
import { deploy } from '../harness/deployment.js';
import { startRedis } from '../harness/redis.js';
import { figure, ms } from '../harness/report.js';
import { newFolder, removeFolder } from '../harness/scratch.js';
import { plan } from '../workloads/list.js';

export async function* measure({ sized, ...options }) {
  const lines = sized(1000, 3);
  const verdicts = [];
  for (const contender of ['embedded', 'redis']) {
    const [few, many] = [await cpuFor(contender, lines, options), await cpuFor(contender, 10 * lines, options)];
    const measured = `${ms(many)} against ${ms(few)}: ${figure(many / few)} times`;
    verdicts.push({ what: `CPU for a run, ${contender}`, measured, target: 'at most 12 times', met: many / few <= 12 });
  }
  yield { title: `An each over an order of ${figure(10 * lines)} lines, against one of ${figure(lines)}`, verdicts };
}

async function cpuFor(contender, lines, { rounds, seconds, profile }) {
  const folder = newFolder('lines');
  const server = contender === 'redis' ? await startRedis({ durable: false }) : undefined;
  const workload = { ...plan('each', lines), lines };
  const engine = await deploy(contender, { workload, folder, address: server?.address, profile });
  // By time and not by count: a small order on cold code would flatter the ratio.
  await engine.load({ inFlight: 1, seconds });
  const before = await engine.cpuMs();
  await engine.load({ inFlight: 1, count: rounds });
  const used = (await engine.cpuMs()) - before;
  await engine.close();
  await server?.stop();
  removeFolder(folder);
  return used / rounds;
}
