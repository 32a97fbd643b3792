import { AmendsError } from '../../errors.js';
import { ignoredOptions, strayOptions } from '../../values/ignored-options.js';

/** What `fetch` reads from a `Request` as well as from its options, apart from what the site works out itself. */
const INHERITED = ['cache', 'credentials', 'integrity', 'keepalive', 'mode', 'referrer', 'referrerPolicy'] as const;
const KNOWN = ['method', 'headers', 'body', 'signal', 'redirect', 'dispatcher', 'duplex', 'priority', 'window'];

/** What other clients call a body and a query. A wrapper of `fetch` may pass them on after it has applied them. */
const FOR_BODY = ['data', 'json', 'form'];
const FOR_QUERY = ['params', 'query', 'searchParams', 'qs'];

const HINTS = {
  timeout: 'Set the "timeout" of the step, or pass a "signal".',
  agent: 'Pass a "dispatcher".',
  idempotencyKey: 'The site makes a key. To send your own, put it in "headers".',
};

/** Refuses an option without which another request would go out than was meant. Returns warnings of the rest. */
export function checkRequestOptions(init: RequestInit, url: URL, hasBody: boolean): string[] {
  const known = [...KNOWN, ...INHERITED];
  for (const name of strayOptions(init, known)) {
    const value: unknown = init[name as keyof RequestInit];
    const isEmpty = !value || (value.constructor === Object && Object.keys(value).length === 0);
    if (isEmpty) continue;
    const refusal = (advice: string) =>
      new AmendsError('InvalidOptionError', `"${name}" is not an option of http(), so nothing was sent. ${advice}`);
    if (FOR_BODY.includes(name) && !hasBody) throw refusal('Pass it as "body", as with fetch.');
    if (FOR_QUERY.includes(name) && url.search === '') throw refusal('Put the query in the URL, as with fetch.');
  }
  return ignoredOptions(init, known, 'http()', HINTS);
}

export function optionsOf(request: Request): RequestInit {
  // Redirects need the dispatcher too. No property shows it, but up to Node 22 it is kept under a symbol.
  const symbol = Object.getOwnPropertySymbols(request).find(({ description }) => description === 'dispatcher');
  const dispatcher = symbol && (Reflect.get(request, symbol) as RequestInit['dispatcher']);
  return { ...Object.fromEntries(INHERITED.map((name) => [name, request[name]])), dispatcher, duplex: 'half' };
}
