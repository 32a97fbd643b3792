// The CPU that one run takes, by process and by cause, under the same load as in the comparison.
import { contenders } from '../contenders/list.js';
import { deploy } from '../harness/deployment.js';
import { startPostgres } from '../harness/postgres.js';
import { startRedis } from '../harness/redis.js';
import { figure, printTable, progress } from '../harness/report.js';
import { newFolder, removeFolder } from '../harness/scratch.js';
import { workloads } from '../workloads/list.js';
import { causeNames, sample } from './causes.js';
import { childrenOf, cpuOf } from './threads.js';

export async function run(options) {
  const names = options.contenders;
  const needsPostgres = names.some((name) => [contenders[name].server, contenders[name].log].includes('postgres'));
  const postgres = needsPostgres ? await startPostgres() : undefined;
  const [postgresPid] = childrenOf(process.pid);
  for (const workload of options.workloadsWereChosen ? options.workloads : ['order']) {
    const rows = [['µs a run', 'Runs a second', 'All', 'Main thread', ...causeNames]];
    for (const name of names.filter((each) => !contenders[each].omits?.[workload])) {
      progress(`${workload}, ${name}`);
      rows.push(...(await measure(name, workloads[workload], { postgres, postgresPid }, options)));
    }
    printTable(workloads[workload].title, rows);
  }
  return [];
}

async function measure(name, workload, { postgres, postgresPid }, options) {
  const { roles, server: kind, log: logKind } = contenders[name];
  const earlier = childrenOf(process.pid);
  const redis = kind?.endsWith('redis') ? await startRedis({ durable: kind !== 'redis' }) : undefined;
  const database = [kind, logKind].includes('postgres') ? await postgres.newDatabase() : undefined;
  const [folder, samples] = [newFolder(name), newFolder('perf')];
  const places = { folder, address: (redis ?? database)?.address, log: logKind && database.address };
  const deployment = await deploy(name, { workload, ...places, tuning: options.tuning });
  const pids = childrenOf(process.pid).filter((pid) => !earlier.includes(pid));
  const processes = [...(redis ? ['Redis'] : []), ...roles].map((role, at) => ({ role, pid: pids[at] }));

  const inFlight = options.inFlight ?? workload.inFlight ?? 256;
  await deployment.load({ inFlight, seconds: options.seconds / 2 });
  const stopSampling = await sample(pids, samples);
  if (database) processes.push({ role: 'PostgreSQL', pid: postgresPid });
  const before = processes.map(({ pid }) => cpuOf(pid));
  const { runs, perSecond } = await deployment.load({ inFlight, seconds: options.seconds });
  const after = processes.map(({ pid }) => cpuOf(pid));
  const counts = await stopSampling();
  await deployment.close();
  await Promise.all([redis?.stop(), database?.stop()]);
  [folder, samples].forEach(removeFolder);

  let total = 0;
  const rows = processes.map(({ role, pid }, at) => {
    const main = (after[at].main - before[at].main) / runs;
    const all = main + (after[at].others - before[at].others) / runs;
    total += all;
    const byCause = counts.get(pid);
    const sampled = Object.values(byCause ?? {}).reduce((sum, count) => sum + count, 0);
    const parts = byCause ? [main, ...causeNames.map((cause) => (all * (byCause[cause] ?? 0)) / sampled)] : [];
    return [`  ${role}`, '', ...[all, ...parts].map((us) => figure(Math.round(us)))];
  });
  return [[name, figure(perSecond), figure(total)], ...rows];
}
