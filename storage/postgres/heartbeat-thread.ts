// The other side of heartbeat.ts. It loads the driver and holds a connection only while it is needed.

import { setTimeout as pause } from 'node:timers/promises';
import { parentPort, workerData } from 'node:worker_threads';
import { setDriverDefaults } from './driver.js';
import { CELL, type HeartbeatThreadData } from './heartbeat.js';
import { Session } from './session.js';
import { holdEpoch } from './tables.js';

const CHECK_MS = 250;
/** A loop that has not ticked for this long is blocked. */
const BLOCKED_MS = 500;
/** How late the loop's own heartbeat may be. The rest of the time that a standby waits is for connecting. */
const OVERDUE_MS = 1000;

const BEAT = 'update amends_logs set beat = beat + 1 where id = $1 and epoch = $2';

const { url, driverDefaults, log, epoch, cells } = workerData as HeartbeatThreadData;
let session: Session | undefined;
let reported: string | undefined;

/** Each call gives the milliseconds for which the counter has been seen to stand still. */
function watch(cell: number): () => number {
  let [value, since] = [Atomics.load(cells, cell), performance.now()];
  return () => {
    if (value !== (value = Atomics.load(cells, cell))) since = performance.now();
    return performance.now() - since;
  };
}

async function beat(): Promise<void> {
  try {
    if (!session) {
      await setDriverDefaults(driverDefaults);
      session = await Session.open(url);
      // The loop cannot replace its own connections if they break meanwhile.
      await holdEpoch(session, epoch);
    }
    await session.ask(BEAT, [log, epoch]);
  } catch (error) {
    disconnect();
    const { message } = error as Error;
    if (reported !== message) parentPort?.postMessage((reported = message));
  }
}

function disconnect(): void {
  session?.close();
  session = undefined;
}

const [sinceTick, sinceBeat, sinceHandler] = [watch(CELL.ticks), watch(CELL.beats), watch(CELL.handlers)];
for (;;) {
  await pause(CHECK_MS);
  const blockedMs = sinceTick();
  // Handlers that block one after another, with no tick between them, have an allowance each.
  const isHung = Math.min(blockedMs, sinceHandler()) >= Atomics.load(cells, CELL.allowanceMs);
  if (sinceBeat() < OVERDUE_MS) disconnect();
  else if (blockedMs >= BLOCKED_MS && !isHung) await beat();
}
