import { setTimeout as pause } from 'node:timers/promises';
import { checkFormat, FORMAT_VERSION, LogError } from '../log.js';
import { driverDefaults, type DriverDefaults } from './driver.js';
import { Outage, Session } from './session.js';
import { describeLog, findOrCreateLog, holdEpoch, LEADER_IS_CONNECTED, randomToken, type Address } from './tables.js';

// These times decide only when a standby takes over. That it is safe to, at any moment, is the fence's doing.
const POLL_MS = 150;
/** How long a leader that has lost its connections has to come back. */
const RECONNECT_GRACE_MS = 500;
/** How long a leader that is connected may go without a heartbeat. Short enough that no client gives up meanwhile. */
const HEARTBEAT_TIMEOUT_MS = 6000;
const RETRY_DELAY_MS = 250;

const READ_STATE = `
  select format, epoch, batch, beat, patience as timeout_ms, ${LEADER_IS_CONNECTED} as connected from amends_logs where id = $1`;

// Only if the leader has done nothing since it was last seen. A row that is locked is passed over, not waited for.
const TAKE_OVER = `
  update amends_logs set epoch = $2, serving = false, patience = 0
  where id = (
    select id from amends_logs
    where id = $1 and format <= ${FORMAT_VERSION} and epoch is not distinct from $3 and batch = $4 and beat = $5
    for update skip locked
  )
  returning id`;

// A row names the transaction that has changed or locked it in its xmax.
const EVICT = `
  select pg_terminate_backend(pid) from pg_locks
  where locktype = 'transactionid' and granted and transactionid = (
    select xmax from amends_logs where id = $1 and epoch is not distinct from $2 and batch = $3 and beat = $4
  )`;

export interface ElectionOptions {
  /** Given, it waits for as long as another leads or the server is down, and is told why. Otherwise those are errors. */
  onWait?: (why: string, isOutage: boolean) => void;
  /** For how long to wait for a server that has not answered once. */
  firstContactMs?: number;
  signal?: AbortSignal;
  warn?: (message: string) => void;
}

/** What the winner has. Its session holds the lock on its epoch. */
export interface Leadership {
  session: Session;
  url: string;
  driverDefaults: DriverDefaults;
  log: string;
  epoch: string;
  /** The number of the last batch that was written. */
  batch: number;
  description: string;
}

interface LeaderState {
  format: string;
  epoch: string | null;
  batch: string;
  beat: string;
  /** A leader that has much to recover, or a huge batch to store, asks for more than `HEARTBEAT_TIMEOUT_MS`. */
  timeout_ms: string;
  connected: 't' | 'f';
}

/** Resolves on becoming the leader of a log, which is created if need be. */
export async function winLead(
  address: Address,
  { onWait, firstContactMs = Infinity, signal, warn }: ElectionOptions,
): Promise<Leadership> {
  let giveUpAt = performance.now() + firstContactMs;
  let told: string | undefined;
  const tell = (why: string, isOutage: boolean) => {
    if (why !== told) onWait?.((told = why), isOutage);
  };
  for (;;) {
    let session: Session | undefined;
    const close = () => session?.close();
    signal?.addEventListener('abort', close);
    try {
      session = await Session.open(address.url, signal);
      giveUpAt = Infinity;
      const leadership = await campaign(session, address, { onWait: onWait && tell, warn });
      signal?.throwIfAborted();
      return leadership;
    } catch (error) {
      close();
      signal?.throwIfAborted();
      if (!onWait || !(error instanceof Outage) || performance.now() > giveUpAt) throw error;
      tell(error.message, true);
    } finally {
      signal?.removeEventListener('abort', close);
    }
    await pause(RETRY_DELAY_MS);
  }
}

async function campaign(
  session: Session,
  { url, name }: Address,
  { onWait, warn }: ElectionOptions,
): Promise<Leadership> {
  const description = describeLog(session, name);
  const log = await findOrCreateLog(session, name);
  const epoch = randomToken();
  await holdEpoch(session, epoch);

  for (let last = '', since = 0; ;) {
    if (last !== '') await pause(POLL_MS);
    const [seen] = await session.ask<LeaderState>(READ_STATE, [log]);
    if (!seen) throw new LogError('LogAccessError', `Somebody has deleted ${description}.`);
    // A newer release may have taken the lead, and upgraded the log, while this one stood by.
    checkFormat(Number(seen.format));
    const state = [seen.epoch, seen.batch, seen.beat];
    if (last !== (last = Object.values(seen).join())) since = performance.now();
    const unchangedMs = performance.now() - since;
    const isFrozen = unchangedMs >= Math.max(HEARTBEAT_TIMEOUT_MS, Number(seen.timeout_ms));

    if (seen.connected === 't') {
      if (!onWait) throw new LogError('LogLockedError', `Another coordinator is leading ${description}.`);
      onWait(`Another coordinator is leading ${description}.`, false);
    }
    if (seen.connected === 't' ? !isFrozen : seen.epoch !== null && unchangedMs < RECONNECT_GRACE_MS) continue;
    if ((await session.ask(TAKE_OVER, [log, epoch, ...state])).length > 0) {
      if ((await session.ask(`select where current_setting('fsync') = 'off'`)).length > 0) {
        warn?.(`${session.location} runs with fsync off, so a power cut can lose runs that were acknowledged.`);
      }
      const batch = Number(seen.batch);
      return { session, url, driverDefaults: await driverDefaults(), log, epoch, batch, description };
    }
    if (!isFrozen) continue;
    // The leader has frozen in the middle of a write, or someone else has left a transaction open.
    await session.ask(EVICT, [log, ...state]).catch((error: unknown) => {
      if (!onWait || error instanceof Outage) throw error;
      onWait(`A transaction keeps ${description} locked, and cannot be ended. ${(error as Error).message}`, true);
    });
  }
}
