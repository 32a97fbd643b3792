import { InvalidArgumentError, Option } from 'commander';
import type { SiteOptions } from '../dispatch/site-limits.js';

export const sitesOption = () =>
  new Option('--sites <a,b>', 'run only the steps of these sites').env('AMENDS_SITES').argParser(siteNames);

export const siteLimitsOption = () =>
  new Option('--site-limits <limits>', 'handlers at once and starts in a span, by site, as in bank=5,bank=100/1s')
    .env('AMENDS_SITE_LIMITS')
    .argParser(siteLimits);

// A flag that is given twice adds to itself, since dropping a limit in silence would be worse.

function siteNames(text: string, earlier: string[] = []): string[] {
  const names = text.split(',').map((name) => name.trim());
  if (names.includes('')) throw new InvalidArgumentError('Give names with commas between them, as in bank,mail.');
  return [...earlier, ...names];
}

function siteLimits(text: string, earlier: Record<string, SiteOptions> = {}): Record<string, SiteOptions> {
  const sites = new Map(Object.entries(earlier));
  for (const term of text.split(',')) {
    const [, name, count, per] = /^(.+?)\s*=\s*(\d+)(?:\/(.+))?$/.exec(term.trim()) ?? [];
    if (name === undefined) {
      throw new InvalidArgumentError('Give bank=5 for five at once, or bank=100/1s for a hundred starts a second.');
    }
    const kind = per === undefined ? 'concurrency' : 'rate';
    const known = sites.get(name);
    if (known?.[kind] !== undefined) throw new InvalidArgumentError(`The ${kind} of "${name}" is given twice.`);
    sites.set(name, { ...known, [kind]: per === undefined ? Number(count) : { limit: Number(count), per } });
  }
  return Object.fromEntries(sites);
}
