import { checkOptionNames } from '../api/options.js';
import { AmendsError, messageOf } from '../errors.js';
import type { Site, SiteCall } from '../plan/site.js';
import { parseDuration, type Duration } from '../time/duration.js';
import { Effects } from './effects.js';
import type { HttpEnding } from './http/answers.js';
import { Outages } from './http/outages.js';
import { headersOf, urlOf } from './http/outgoing.js';
import { Requests, type HttpService } from './http/requests.js';
import { checkSiteName, invalidOption, siteWarner } from './options.js';

export type { HttpEnding };

export interface HttpSiteOptions {
  /** What relative URLs are resolved against. */
  baseUrl?: string | URL;
  /** Sent with every request or, if there is a `baseUrl`, with those to its origin. */
  headers?: RequestInit['headers'];
  /** Default `Idempotency-Key`. */
  keyHeader?: string;
  /** How long the service remembers a key. After that, a request in doubt waits for an operator. Default 24 hours. */
  keyLifetime?: Duration;
  /** Says what an answer means, or returns nothing for the usual meaning. It gets a copy, and may read its body. */
  classify?: (response: Response, call: SiteCall) => HttpEnding | undefined | Promise<HttpEnding | undefined>;
}

/** A service that honours idempotency keys. Its handlers get `http`, a `fetch` that throws unless it succeeds. */
export function httpSite(name: string, options: HttpSiteOptions = {}): Site<{ http: typeof fetch }> {
  checkSiteName(name, 'httpSite()');
  const service = serviceOf(name, options);
  return {
    name,
    call(call, handler) {
      const effects = new Effects(call, 'http');
      return effects.during(() => handler({ http: new Requests(service, call, effects).fetch }));
    },
  };
}

function serviceOf(name: string, options: HttpSiteOptions): HttpService {
  // The usual message would repeat it, and it may hold a password.
  if (typeof options === 'string') {
    throw new AmendsError('InvalidOptionError', 'The options of httpSite() must be an object, such as { baseUrl }.');
  }
  checkOptionNames(options, ['baseUrl', 'headers', 'keyHeader', 'keyLifetime', 'classify'], 'httpSite()');
  const { baseUrl, headers, keyHeader = 'Idempotency-Key', keyLifetime = '24h', classify } = options;
  if (typeof keyHeader !== 'string' || !/^[\w-]+$/.test(keyHeader)) {
    throw invalidOption('"keyHeader" of httpSite()', 'the name of a header', keyHeader);
  }
  if (classify !== undefined && typeof classify !== 'function') {
    throw invalidOption('"classify" of httpSite()', 'a function', classify);
  }
  const service = {
    baseUrl: baseUrl === undefined ? undefined : checked('baseUrl', () => urlOf(baseUrl)),
    headers: checked('headers', () => headersOf(headers)),
    keyHeader,
    keyLifetimeMs: keyLifetime === Infinity ? Infinity : parseDuration(keyLifetime, 'the "keyLifetime" of httpSite()'),
    classify,
    outages: new Outages(),
    warn: siteWarner(name),
  };
  if (service.baseUrl?.search) service.warn('The query of "baseUrl" is ignored. Put it in the URL of each request.');
  if (service.baseUrl?.pathname.endsWith('/') === false) {
    service.warn('The last part of the path of "baseUrl" is ignored, as by new URL(). End it with "/" to keep it.');
  }
  if (!service.headers.has(keyHeader)) return service;
  throw new AmendsError('InvalidOptionError', `"headers" of httpSite() would give every request one ${keyHeader}.`);
}

function checked<Value>(option: string, parse: () => Value): Value {
  try {
    return parse();
  } catch (error) {
    throw new AmendsError('InvalidOptionError', `"${option}" of httpSite() is not valid. ${messageOf(error)}`);
  }
}
