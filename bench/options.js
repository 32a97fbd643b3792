import { resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { contenders } from './contenders/list.js';
import { workloads } from './workloads/list.js';

const commands = ['compare', 'cpu', 'failover', 'isolation', 'mixed', 'overhead', 'scale', 'trace', 'value'];
const scaleRows = [
  'stored',
  'waiting',
  'plans',
  'each',
  'lines',
  'loop',
  'sustained',
  'startup',
  'retention',
  'console',
];

export const usage = `Usage: npm run bench -- [command] [options]

  compare (default)          amends against its peers and the ceiling
    --contenders a,b         ${Object.keys(contenders).join(', ')}
    --workloads a,b          ${Object.keys(workloads).join(', ')}
    --rounds 3
    --seconds 2              of throughput for three steps, and half that for the others; the warm-up adds
                             half of that time, and latency a quarter
    --in-flight 256          2 for "parallel", where one run is already 1,000 tasks
    --dbos-pool 32
    --bullmq-concurrency 256
  cpu                        the CPU that a run takes, by process and by cause; needs Linux and perf
    --contenders a,b, --workloads order, --seconds 2
  failover                   how soon a standby leads after SIGKILL and SIGSTOP of the leader
    --rounds 3, --size 1     a factor on the 10,000 runs that it must recover
  isolation [row…]           cost: of 10,000 waiting; policies: all of them, at low and high contention
    --rounds 3, --seconds 2
  mixed                      steps of 1 ms and 1 s on three workers
    --rounds 3
  overhead [row…]            server, isolation: what each takes from the speed of three steps
    --rounds 3, --seconds 2
  scale [row…]               ${scaleRows.join(', ')}
    --size 1                 a factor on every size, such as 0.01 for a smoke run
    --rounds 3, --seconds 2
  trace                      a sync between each outcome and the next dispatch, seen by strace
  value                      the value earned under overload, against first come, first served
    --contenders a,b         embedded, redis
    --rounds 3, --seconds 2  runs arrive for three times that long

  --dir <folder>             where the temporary data goes; it must be on a real disk
  --profile <folder>         compare and scale: write CPU profiles there, which slows the processes down

Exits with 0 if every target was met, 2 if one was missed, and 1 on a wrong result or any other error.`;

export function readOptions(args) {
  const text = (fallback) => ({ type: 'string', ...(fallback && { default: fallback }) });
  const { values, positionals } = parseArgs({
    args,
    allowPositionals: true,
    options: {
      contenders: text(),
      workloads: text(),
      rounds: text('3'),
      seconds: text('2'),
      size: text('1'),
      'in-flight': text(),
      'dbos-pool': text('32'),
      'bullmq-concurrency': text('256'),
      dir: text(),
      profile: text(),
      help: { type: 'boolean', short: 'h' },
    },
  });
  const [command = 'compare', ...rows] = positionals;
  among(commands, [command], 'command');
  const knownRows = { scale: scaleRows, isolation: ['cost', 'policies'], overhead: ['server', 'isolation'] }[command];
  if (!knownRows && rows.length > 0) throw new Error(`"${command}" takes no argument, but got "${rows[0]}".`);

  function positive(name, isValid = Number.isInteger) {
    if (values[name] === undefined) return undefined;
    const number = Number(values[name]);
    if (number > 0 && isValid(number)) return number;
    const kind = isValid === Number.isInteger ? 'whole number' : 'number';
    throw new Error(`--${name} must be a ${kind} above 0, but it is "${values[name]}".`);
  }

  return {
    command,
    help: values.help,
    rows: among(knownRows ?? [], rows.length > 0 ? rows : undefined, 'row'),
    contenders: among(Object.keys(contenders), values.contenders?.split(','), 'contender'),
    workloads: among(Object.keys(workloads), values.workloads?.split(','), 'workload'),
    workloadsWereChosen: values.workloads !== undefined,
    rounds: positive('rounds'),
    seconds: positive('seconds', Number.isFinite),
    size: positive('size', Number.isFinite),
    inFlight: positive('in-flight'),
    tuning: { dbosPool: positive('dbos-pool'), bullmqConcurrency: positive('bullmq-concurrency') },
    dir: values.dir && resolve(values.dir),
    profile: values.profile && resolve(values.profile),
  };
}

function among(known, chosen = known, what) {
  const stranger = chosen.find((name) => !known.includes(name));
  if (stranger !== undefined) throw new Error(`There is no ${what} "${stranger}". Choose from ${known.join(', ')}.`);
  return [...new Set(chosen)];
}
