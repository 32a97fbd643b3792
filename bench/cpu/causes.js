// What processes spend their time on, by the name of the innermost function in each of perf's samples.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { launch } from '../harness/children.js';

/** The first that fits. */
const CAUSES = Object.entries({
  Kernel: /kernel\.kallsyms/,
  LevelDB: /classic-level/,
  Compiler: /compiler::|baseline::|interpreter::|Zone|Assembler|Deoptim/,
  Collector: /Scaveng|Marking|Sweep|Evacuat|MarkCompact|Heap::|heap::|SizeFromMap|BodyDescriptor|FreeList|Visitor/,
  JSON: /JsonParse|JsonStringif|StringTable|ComputeAndSetRawHash|Strtod|StringToDouble|DoubleTo|Dtoa/,
  Copying: /memmove|memcpy|memchr|memcmp|Utf8|WriteToFlat|simdutf|crc32/,
  JavaScript: /perf-\d+\.map|Builtins_/,
  Other: /./,
});

export const causeNames = CAUSES.map(([name]) => name);

/** Resolves to a function that stops the sampling, and gives for each process id its count of samples by cause. */
export async function sample(pids, folder) {
  const file = join(folder, 'perf.data');
  const perf = launch('perf', ['record', '-q', '-N', '-F', '1000', '-o', file, '-p', pids.join()], {
    stopSignal: 'SIGINT',
  });
  await setTimeout(300);
  if (!perf.isAlive()) throw new Error(`perf is not installed, or may not sample these processes.\n${perf.output()}`);
  return async () => {
    await perf.stop();
    const options = { encoding: 'utf8', maxBuffer: 1 << 30, stdio: ['ignore', 'pipe', 'ignore'] };
    const counts = new Map();
    for (const line of execFileSync('perf', ['script', '-i', file, '-F', 'pid,ip,sym,dso'], options).split('\n')) {
      const [, pid, where] = /^\s*(\d+)\s+\S+\s+(.+)/.exec(line) ?? [];
      if (!pid) continue;
      const [cause] = CAUSES.find(([, pattern]) => pattern.test(where));
      const own = counts.get(Number(pid)) ?? {};
      counts.set(Number(pid), Object.assign(own, { [cause]: (own[cause] ?? 0) + 1 }));
    }
    return counts;
  };
}
