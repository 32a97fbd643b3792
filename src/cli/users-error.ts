import { fileURLToPath } from 'node:url';
import { inspect } from 'node:util';
import { isAmendsError, isInstance, messageOf, tryReading } from '../errors.js';

const ownUrl = new URL('../..', import.meta.url).href;
const ownFolder = fileURLToPath(ownUrl);
const MAX_LOCATIONS = 3;

/** What a user's code threw, and where in that code. The rest of the stack would only bury it. */
export function describeUsersError(error: unknown): string {
  return tryReading(() => describe(error), messageOf(error));
}

function describe(error: unknown): string {
  if (!isInstance(error, Error)) return `it threw ${inspect(error, { depth: 1, breakLength: Infinity })}`;
  // A rejected plan names its own steps.
  if (isAmendsError(error)) return `${error.name}: ${error.message}`;
  // The loader puts the place of a syntax error in its message, and its own name for an import in that of a bad call.
  const [, said = messageOf(error), parsedTo] = /^(ParseError: .*?) +\n *(.+:\d+):\d+$/s.exec(error.message) ?? [];
  const message = said
    .replace(/\s*\nRequire stack:\n- (.*)[^]*/, ', imported by $1')
    .replace(/^\(0 , _\w+\.(\w+)\)/, '$1');
  const code = 'code' in error && typeof error.code === 'string' ? error.code : '';
  const what = [error.name === 'Error' ? '' : error.name, message || code].filter((part) => part !== '').join(': ');
  const locations =
    parsedTo === undefined ? [...new Set(locationsIn(error).filter(isUsers))].slice(0, MAX_LOCATIONS) : [parsedTo];
  return locations.length === 0 ? what : `${what} (in ${locations.join(', from ')})`;
}

/** Whether it was thrown in our own code, and so is not the user's mistake. */
export function isOwnFault(error: unknown): boolean {
  if (!isInstance(error, Error) || isAmendsError(error)) return false;
  const innermost = tryReading(() => locationsIn(error), []).find((location) => !location.startsWith('node:'));
  return innermost !== undefined && isOwn(innermost);
}

/** Without columns: the loader keeps a module's lines in place when it compiles it, but not those. */
function locationsIn({ stack = '' }: Error): string[] {
  const frames = stack.matchAll(/^ +at (?:async )?(?:[^(/\n]* \()?(.+:\d+):\d+\)?$/gm);
  return Array.from(frames, ([, location = '']) => location);
}

function isOwn(location: string): boolean {
  return location.startsWith(ownFolder) || location.startsWith(ownUrl);
}

function isUsers(location: string): boolean {
  return !/[\\/]node_modules[\\/]|^node:/.test(location) && !isOwn(location);
}
