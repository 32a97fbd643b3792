// The CPU time of processes, from Linux's /proc.
import { readdirSync, readFileSync } from 'node:fs';

/** The processes that this one has started and that still live, oldest first. */
export function childrenOf(pid) {
  return readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').split(' ').filter(Boolean).map(Number);
}

/** In µs so far: of its main thread, and of its other threads and its children. */
export function cpuOf(pid) {
  const cpu = { main: 0, others: 0 };
  for (const member of [pid, ...childrenOf(pid)]) {
    for (const thread of readdirSync(`/proc/${member}/task`)) {
      const [ns] = readFileSync(`/proc/${member}/task/${thread}/schedstat`, 'utf8').split(' ');
      cpu[Number(thread) === pid ? 'main' : 'others'] += Number(ns) / 1000;
    }
  }
  return cpu;
}
