import { setMaxListeners } from 'node:events';
import { setTimeout as pause } from 'node:timers/promises';
import { isAmendsError } from '../../errors.js';
import { revive } from '../../console/json/revive.js';
import type { Service, StartRequest } from '../../rpc/service.js';
import type { JsonSchema } from '../../rpc/queries.js';
import type { JsonLine } from '../input/json-lines.js';
import { MAX_VALUE_BYTES } from '../input/source.js';
import { RunIds, type IdRule } from './run-ids.js';

/** Enough to fill the coordinator's batches, and few enough for a socket's backlog. */
const MAX_STARTS_IN_FLIGHT = 100;
const MAX_RETRY_DELAY_MS = 1000;

type Verdict =
  | { status: 'started'; id: string; isCopy: boolean }
  | { status: 'existing'; id: string; isCopy: boolean; startedAt: Date }
  | { status: 'refused'; reason: string };

export type Outcome = Verdict & { line: number; offset: number };

/** What all the runs of one command share. */
export type Batch = IdRule & Pick<StartRequest, 'at'>;

interface Hooks {
  /** In the order of the lines, and only once the run is on disk. */
  onOutcome: (outcome: Outcome) => void;
  onOverload: () => void;
  signal: AbortSignal;
}

/**
 * Starts a run for each line, many at once. A bad line is an outcome like any other. Any other failure rejects, and so
 * does the signal; lines that were under way may then have started, and a repeat finds that out.
 */
export async function startLines(
  service: Service,
  lines: AsyncIterable<JsonLine>,
  rule: Batch,
  { onOutcome, onOverload, signal }: Hooks,
): Promise<void> {
  const { workflow, at } = rule;
  const ids = new RunIds(rule);
  const stop = new AbortController();
  setMaxListeners(0, stop.signal);
  const stopped = new Promise<never>((_resolve, reject) => {
    stop.signal.addEventListener('abort', () => reject(stop.signal.reason as Error));
  });
  signal.throwIfAborted();
  signal.addEventListener('abort', () => stop.abort(signal.reason));

  async function start(request: StartRequest): Promise<void> {
    for (let wait = 10; ; wait = Math.min(wait * 2, MAX_RETRY_DELAY_MS)) {
      try {
        stop.signal.throwIfAborted();
        await service.start(request);
        return;
      } catch (error) {
        if (!isAmendsError(error, 'OverloadedError')) throw error;
      }
      onOverload();
      // Spread out, or all would knock at once and leave the coordinator idle between.
      await pause(wait * (0.5 + Math.random()), undefined, { signal: stop.signal });
    }
  }

  /** It takes its id before it first waits, so that ids are given in the order of the lines. */
  async function judge(read: JsonLine, schema: JsonSchema | undefined): Promise<Verdict> {
    if ('problem' in read) return { status: 'refused', reason: read.problem };
    let named;
    try {
      named = ids.next(read.line, read.value);
    } catch (error) {
      if (!isAmendsError(error)) throw error;
      return { status: 'refused', reason: error.message };
    }
    const { id } = named;
    try {
      const startedAt = await startOf(service, id);
      // An id that is made from the value vouches for it. One from a field may belong to a run with another input.
      if (!startedAt || rule.field !== undefined) await start({ workflow, id, input: revive(read.value, schema), at });
      return startedAt ? { status: 'existing', ...named, startedAt } : { status: 'started', ...named };
    } catch (error) {
      if (isAmendsError(error, 'InvalidInputError')) return { status: 'refused', reason: error.message };
      if (!isAmendsError(error, 'RunConflictError')) throw error;
      // The coordinator's own advice, to choose another id, would start a line that was edited a second time.
      return { status: 'refused', reason: `the run "${id}" exists already, with another input or workflow.` };
    }
  }

  async function feed(): Promise<void> {
    // An unknown workflow fails here, once and not for each line.
    await service.queries.plan({ workflow });
    const schema = await service.queries.schema({ workflow });
    const underWay: { told: Promise<void>; offset: number }[] = [];
    let told = Promise.resolve();
    let toldUpTo = 0;
    try {
      for await (const read of lines) {
        stop.signal.throwIfAborted();
        const { line, offset } = read;
        told = Promise.all([judge(read, schema), told]).then(([verdict]) => {
          if (!stop.signal.aborted) onOutcome({ line, offset, ...verdict });
        });
        told.catch((error: unknown) => stop.abort(error));
        underWay.push({ told, offset });
        // Bounded in bytes too, since one line can be large.
        while (underWay.length >= MAX_STARTS_IN_FLIGHT || offset - toldUpTo > MAX_VALUE_BYTES / 2) {
          const oldest = underWay.shift();
          await oldest?.told;
          toldUpTo = oldest?.offset ?? offset;
        }
      }
    } finally {
      await told;
    }
  }

  // The feed may be waiting on a pipe that has nothing to say.
  await Promise.race([feed(), stopped]);
}

async function startOf(service: Service, id: string): Promise<Date | undefined> {
  try {
    return (await service.view(id)).startedAt;
  } catch (error) {
    if (isAmendsError(error, 'RunNotFoundError')) return undefined;
    throw error;
  }
}
