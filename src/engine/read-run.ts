import { damaged } from '../../storage/log.js';
import { slicesOf } from '../../storage/pages.js';
import { nextTurn, type Clock } from '../clock.js';
import { apply, fold } from '../core/apply.js';
import type { Fact, Started } from '../core/facts.js';
import type { RunState } from '../core/state.js';
import { AmendsError } from '../errors.js';
import { decodeRecords } from '../store/facts-codec.js';
import type { Store } from '../store/store.js';
import type { Plans } from './plans.js';

interface Source {
  readonly store: Store;
  readonly plans: Plans;
  readonly clock: Clock;
  isUnfinished(number: number): boolean | Promise<boolean>;
}

/**
 * A run as the disk has it. Throws `RunNotFoundError` if it has been deleted. A large one is folded a slice at a time, so
 * that other work goes on meanwhile.
 */
export async function readRun(
  source: Source,
  number: number,
): Promise<{ records: string[]; facts: Fact[]; state: RunState }> {
  const { store, plans, clock } = source;
  const records = await store.records(number);
  if (records.length === 0 && (await store.wasDeleted(number))) {
    throw new AmendsError('RunNotFoundError', 'The run has been deleted, because its retention is over.');
  }
  const slices = slicesOf(records, ({ length }) => length);
  const facts = decodeRecords(slices.next().value ?? []);
  const { plan } = startOf(number, facts);
  const state = fold(plans.known(plan) ?? (await plans.load(plan)), facts);
  for (const slice of slices) {
    await nextTurn(clock);
    for (const fact of decodeRecords(slice)) {
      apply(state, fact);
      facts.push(fact);
    }
  }
  // It may have ended while it was being read, and then it has more records by now.
  if (
    !state.ending &&
    !(await source.isUnfinished(number)) &&
    (await store.records(number)).length === records.length
  ) {
    throw damaged(`run number ${number} has lost its last records`);
  }
  return { records, facts, state };
}

export function startOf(number: number, [first]: readonly Fact[]): Started {
  if (first?.type !== 'started') throw damaged(`run number ${number} has lost its start`);
  return first;
}

export function noSuchRun(id: string): AmendsError {
  return new AmendsError('RunNotFoundError', `There is no run with the id "${id}".`);
}

/** For `catch`: a run that has been deleted gives nothing, and any other error is thrown on. */
export function unlessDeleted(error: unknown): undefined {
  if (error instanceof AmendsError && error.name === 'RunNotFoundError') return undefined;
  throw error;
}
