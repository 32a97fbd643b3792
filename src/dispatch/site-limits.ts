import { checkOptionNames } from '../api/options.js';
import { AmendsError } from '../errors.js';
import { describeValue } from '../plan/node.js';
import { parseDuration, type Duration } from '../time/duration.js';
import type { Catalog } from '../plan/catalog.js';

/** What one site may be asked to bear, by all workers together. */
export interface SiteOptions {
  /** How many of its handlers may execute at once. */
  concurrency?: number;
  /** At most `limit` of its handlers start in any span of `per`. */
  rate?: { limit: number; per: Duration };
}

export interface Rate {
  limit: number;
  per: number;
}

export interface SiteLimit {
  concurrency: number;
  rate: Rate | undefined;
}

export type SiteLimits = ReadonlyMap<string, SiteLimit>;

const invalid = (message: string) => new AmendsError('InvalidOptionError', message);

/** Checks the `sites` of an engine. */
export function siteLimitsOf(sites: unknown, catalog: Catalog): SiteLimits {
  if (sites === undefined) return new Map();
  if (typeof sites !== 'object' || sites === null || Symbol.iterator in sites) {
    throw invalid(`"sites" must be a record such as { bank: { concurrency: 5 } }, but it is ${describeValue(sites)}.`);
  }
  catalog.checkSites(Object.keys(sites));
  return new Map(Object.entries(sites).map(([name, options]) => [name, limitOf(name, options as SiteOptions)]));
}

function limitOf(name: string, options: SiteOptions): SiteLimit {
  const owner = `site "${name}"`;
  checkOptionNames(options, ['concurrency', 'rate'], owner);
  const { concurrency, rate } = options;
  return {
    concurrency: concurrency === undefined ? Infinity : count(concurrency, `The concurrency of ${owner}`),
    rate: rate === undefined ? undefined : rateOf(rate, `the rate of ${owner}`),
  };
}

function rateOf(rate: NonNullable<SiteOptions['rate']>, owner: string): Rate {
  checkOptionNames(rate, ['limit', 'per'], owner);
  const limit = count(rate.limit, `The limit of ${owner}`);
  const per = parseDuration(rate.per, `the "per" of ${owner}`);
  if (per === 0) throw invalid(`The "per" of ${owner} must be longer than 0.`);
  return { limit, per };
}

function count(value: number, what: string): number {
  if (Number.isSafeInteger(value) && value >= 1) return value;
  throw invalid(`${what} must be a whole number from 1, but it is ${describeValue(value)}.`);
}
