import type { Client } from '../api/types.js';
import { AmendsError } from '../errors.js';
import { describeValue } from '../plan/node.js';

export function invalidOption(what: string, wanted: string, given: unknown): AmendsError {
  return new AmendsError('InvalidOptionError', `${what} must be ${wanted}, but it is ${describeValue(given)}.`);
}

export function checkSiteName(name: unknown, maker: string): void {
  if (typeof name === 'string' && name.length > 0 && name.length <= 200) return;
  throw invalidOption(`The first argument of ${maker}`, "the site's name, of 1 to 200 characters", name);
}

export function hasMethods(value: unknown, ...names: string[]): boolean {
  return names.every((name) => typeof (value as Record<string, unknown> | null | undefined)?.[name] === 'function');
}

/** It does not repeat what was given, which may be a URL with a password. */
export function wrongClient(maker: string, wanted: string): AmendsError {
  const message = `The second argument of ${maker} must be ${wanted}, not a connection, a URL or options.`;
  return new AmendsError('InvalidOptionError', message);
}

export function checkEngine(engine: Client): Client {
  if (hasMethods(engine, 'expiredKeys')) return engine;
  throw invalidOption('The argument of prune()', 'what openEngine() or connect() resolves to', engine);
}

/** Bounds what a site remembers, and says, if a program makes up the names of its options as it goes. */
const MAX_WARNINGS = 100;

/** Warns once of each mistake in the user's program. A site belongs to no engine, so it has no logger. */
export function siteWarner(site: string): (message: string) => void {
  const said = new Set<string>();
  return (message) => {
    if (said.has(message) || said.size >= MAX_WARNINGS) return;
    said.add(message);
    process.emitWarning(`The site "${site}": ${message}`, 'AmendsWarning');
  };
}
