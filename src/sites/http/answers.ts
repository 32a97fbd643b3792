import type { SiteCall } from '../../plan/site.js';
import { DAY, SECOND } from '../../time/duration.js';
import { invalidOption } from '../options.js';

const HTTP_ENDINGS = ['success', 'refusal', 'retryLater', 'unknown'] as const;

export type HttpEnding = (typeof HTTP_ENDINGS)[number];

export type Classify = (response: Response, call: SiteCall) => HttpEnding | undefined | Promise<HttpEnding | undefined>;

/** `unavailable` asks for a wait as `retryLater` does, but with no promise that the request did nothing. */
export type Meaning = HttpEnding | 'unavailable';

/** A timeout, a conflict (as with a request under the same key that is still running), and "too early". */
const INDEFINITE = [408, 409, 425];
/** A header that is wrong by years must not put a step off for that long. */
const MAX_WAIT_MS = 30 * DAY;
/** The oldest form of an HTTP date, as in `Sun Nov  6 08:49:37 1994`. It is in GMT without saying so. */
const ASCTIME = /^[a-z]{3} [a-z]{3} +\d{1,2} [\d:]{8} \d{4}$/i;

/** On Node 22.17, collecting a copy cancels the body of its original. So each body keeps its copy alive. */
const copies = new WeakMap<ReadableStream, Response>();

export async function meaningOf(response: Response, call: SiteCall, classify: Classify | undefined): Promise<Meaning> {
  return (classify && (await classified(response, call, classify))) ?? usualMeaningOf(response, call);
}

function usualMeaningOf(response: Response, { handler }: SiteCall): Meaning {
  const { status, ok } = response;
  if (ok || status === 304) return 'success';
  const namesWait = retryAfter(response) !== undefined;
  if (status === 429 || (status === 413 && namesWait)) return 'retryLater';
  // A gateway may say this of a server that it lost in the middle of the request.
  if (status === 503 && namesWait) return 'unavailable';
  if (status < 400 || status >= 500 || INDEFINITE.includes(status)) return 'unknown';
  // That this request was turned down says nothing about the earlier one, which is what `resolve` is asked about.
  return handler === 'resolve' ? 'unknown' : 'refusal';
}

async function classified(response: Response, call: SiteCall, classify: Classify): Promise<HttpEnding | undefined> {
  // Its body must not be cancelled. Aborting the request would then make a rejection inside `fetch` that nobody handles.
  const copy = Object.defineProperty(response.clone(), 'redirected', { value: response.redirected });
  if (response.body) copies.set(response.body, copy);
  const ending = (await classify(copy, call)) ?? undefined;
  if (ending === undefined || HTTP_ENDINGS.includes(ending)) return ending;
  throw invalidOption('The answer of "classify"', `undefined or one of "${HTTP_ENDINGS.join('", "')}"`, ending);
}

/** In milliseconds, if there is a valid `Retry-After`. It holds seconds or a date. */
export function retryAfter({ headers }: Response): number | undefined {
  const value = headers.get('retry-after') ?? '';
  // A date is by the server's clock, which may not be ours.
  const now = parseDate(headers.get('date') ?? '') || Date.now();
  const wait = /^\d+(\.\d+)?$/.test(value) ? Number(value) * SECOND : parseDate(value) - now;
  return Number.isNaN(wait) ? undefined : Math.min(Math.max(wait, 0), MAX_WAIT_MS);
}

function parseDate(text: string): number {
  // `Date.parse` finds a date even in "-1".
  if (!/^[a-z]{3}/i.test(text)) return NaN;
  return Date.parse(ASCTIME.test(text) ? `${text} GMT` : text);
}

/** The log keeps an error's `status`, but no object, so neither the headers nor the body. */
export function withResponse<Failure extends Error>(error: Failure, response: Response): Failure {
  return Object.defineProperty(Object.assign(error, { status: response.status }), 'response', { value: response });
}
