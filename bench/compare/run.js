// The contenders in turn. Rounds are interleaved, so that a drift in the machine's speed falls on all of them alike.
import { readFileSync } from 'node:fs';
import { contenders } from '../contenders/list.js';
import { deploy } from '../harness/deployment.js';
import { startPostgres } from '../harness/postgres.js';
import { startRedis } from '../harness/redis.js';
import { figure, ms, printTable, printVerdicts, progress, withSpread } from '../harness/report.js';
import { newFolder, removeFolder } from '../harness/scratch.js';
import { workloads } from '../workloads/list.js';
import { judge } from './targets.js';

const { dependencies } = JSON.parse(readFileSync(new URL('../package.json', import.meta.url), 'utf8'));
const inFlightFor = (workload, options) => options.inFlight ?? workload.inFlight ?? 256;

export async function run(options) {
  const needsPostgres = ({ server, log }) => [server, log].includes('postgres');
  const postgres = options.contenders.some((name) => needsPostgres(contenders[name]))
    ? await startPostgres()
    : undefined;
  const servers = {
    redis: () => startRedis({ durable: false }),
    'durable-redis': () => startRedis({ durable: true }),
    postgres: () => postgres.newDatabase(),
  };

  const samples = Object.fromEntries(options.workloads.map((name) => [name, {}]));
  for (let round = 0; round < options.rounds; round++) {
    for (const name of options.workloads) {
      const entrants = options.contenders.filter((contender) => takesPart(contenders[contender], name, options));
      // No contender always follows the same other.
      for (const contender of round % 2 ? entrants.toReversed() : entrants) {
        const server = await servers[contenders[contender].server]?.();
        const log = await servers[contenders[contender].log]?.();
        const sample = await measure(contender, workloads[name], { server, log }, options);
        await Promise.all([server?.stop(), log?.stop()]);
        (samples[name][contender] ??= []).push(sample);
        progress(`round ${round + 1}, ${name}, ${contender}: ${figure(sample.perSecond)}/s, ${ms(sample.latency)}`);
      }
    }
  }

  printSetUps(samples, options);
  for (const name of options.workloads) printWorkload(workloads[name], samples[name], options);
  const verdicts = judge(samples);
  return verdicts.length > 0 ? printVerdicts('Targets, as ratios within each round', verdicts) : [];
}

function takesPart({ variant, omits }, workload, { workloadsWereChosen }) {
  return !omits?.[workload] && (!variant || workloadsWereChosen || workload === 'order');
}

async function measure(contender, workload, { server, log }, options) {
  const { tuning, profile } = options;
  // The workloads of three steps have the targets, so they get the larger share of the time.
  const seconds = ['order', 'no-lines', 'three'].includes(workload.name) ? options.seconds : options.seconds / 2;
  const inFlight = inFlightFor(workload, options);
  const folder = newFolder(contender);
  const places = { folder, address: server?.address, log: log?.address };
  const deployment = await deploy(contender, { workload, ...places, tuning, profile });
  await deployment.load({ inFlight, seconds: seconds / 2 });
  const { perSecond } = await deployment.load({ inFlight, seconds });
  const { latency } = await deployment.load({ inFlight: 1, seconds: seconds / 4 });
  const runs = await deployment.close();
  removeFolder(folder);
  return { perSecond, latency, runs, server: [server?.version, log?.version].filter(Boolean).join(', ') };
}

function printSetUps(samples, options) {
  const tuned = {
    dbos: `pool of ${options.tuning.dbosPool}`,
    bullmq: `concurrency ${options.tuning.bullmqConcurrency}`,
  };
  const rows = options.contenders.map((name) => {
    const { title, library } = contenders[name];
    const server = Object.values(samples).find((byContender) => byContender[name])?.[name][0].server;
    const parts = [library ? `${library} ${dependencies[library]}` : 'defaults', tuned[name], server];
    return [title, parts.filter(Boolean).join(', ')];
  });
  printTable('Set-ups', rows);
}

function printWorkload(workload, samples, options) {
  const rows = Object.entries(samples).map(([contender, rounds]) => [
    contenders[contender].title,
    withSpread(rounds.map(({ perSecond }) => perSecond)),
    withSpread(rounds.map(({ latency }) => latency)),
    figure(rounds.reduce((sum, { runs }) => sum + runs, 0)),
  ]);
  const throughput = `Runs a second, ${inFlightFor(workload, options)} in flight`;
  printTable(workload.title, [['Median (lowest to highest)', throughput, 'ms, 1 in flight', 'Runs checked'], ...rows]);
  for (const { title, omits } of options.contenders.map((name) => contenders[name])) {
    if (omits?.[workload.name]) console.log(`  Left out: ${title}, since ${omits[workload.name]}.`);
  }
}
