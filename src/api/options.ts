import { getHeapStatistics } from 'node:v8';
import { AmendsError } from '../errors.js';
import { checkOptions, describeValue } from '../plan/node.js';
import { parseDuration } from '../time/duration.js';
import type { CloseOptions } from './types.js';

export function checkOptionNames(options: unknown, known: readonly string[], owner: string): void {
  checkOptions(options, known, owner, 'InvalidOptionError');
}

export function concurrencyOf({ concurrency = 100 }: { concurrency?: number }): number {
  return checkCount(concurrency, 'concurrency');
}

/** A value can take twice its stored size in memory, and the rest of the process needs room too. */
const HEAP_SHARE_OF_RUNS = 1 / 4;

export function capsOf(options: { maxUnfinished?: number; maxUnfinishedBytes?: number }): Required<typeof options> {
  const {
    maxUnfinished = 250_000,
    maxUnfinishedBytes = Math.floor(getHeapStatistics().heap_size_limit * HEAP_SHARE_OF_RUNS),
  } = options;
  const checkCap = (cap: number, option: string) => (cap === Infinity ? cap : checkCount(cap, option));
  return {
    maxUnfinished: checkCap(maxUnfinished, 'maxUnfinished'),
    maxUnfinishedBytes: checkCap(maxUnfinishedBytes, 'maxUnfinishedBytes'),
  };
}

function checkCount(count: number, option: string): number {
  if (Number.isSafeInteger(count) && count >= 1) return count;
  const message = `"${option}" must be a whole number from 1, but it is ${describeValue(count)}.`;
  throw new AmendsError('InvalidOptionError', message);
}

export function checkPrefix(prefix: unknown): string {
  if (typeof prefix === 'string' && /^[^\s{}]+$/.test(prefix)) return prefix;
  const message = `"prefix" must be text without spaces or braces, but it is ${describeValue(prefix)}.`;
  throw new AmendsError('InvalidOptionError', message);
}

export function graceOf(options: CloseOptions | undefined): number {
  if (options !== undefined) checkOptionNames(options, ['grace'], 'close()');
  return parseDuration(options?.grace ?? '5s', 'the grace of close()');
}

export function checkKeys(keys: unknown): string[] {
  if (Array.isArray(keys) && keys.length <= 1000 && keys.every((key) => typeof key === 'string')) return keys;
  throw new AmendsError('InvalidOptionError', 'expiredKeys() takes a list of at most 1,000 keys, each of them text.');
}

export function checkSignalId(id: unknown): string | undefined {
  return id === undefined ? undefined : checkText(id, "A signal's id");
}

export function checkId(id: unknown): string {
  return checkText(id, "A run's id");
}

function checkText(id: unknown, what: string): string {
  // Counted in characters, of which each takes at most two units.
  if (typeof id === 'string' && id !== '' && (id.length <= 200 || (id.length <= 400 && Array.from(id).length <= 200))) {
    return id;
  }
  const given = typeof id === 'string' && id !== '' ? 'longer' : describeValue(id);
  throw new AmendsError('InvalidOptionError', `${what} must be text of 1 to 200 characters, but it is ${given}.`);
}
