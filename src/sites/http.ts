import { checkOptionNames } from '../api/options.js';
import { AmendsError, messageOf } from '../errors.js';
import type { Site, SiteCall } from '../plan/site.js';
import { Effects } from './effects.js';
import type { HttpEnding } from './http/answers.js';
import { headersOf, Requests, urlOf, type HttpSettings } from './http/requests.js';
import { checkSiteName, invalidOption } from './options.js';

export type { HttpEnding };

export interface HttpSiteOptions {
  /** What relative URLs are resolved against. */
  baseUrl?: string | URL;
  /** Sent with every request or, if there is a `baseUrl`, with those to its origin. */
  headers?: RequestInit['headers'];
  /** Default `Idempotency-Key`. */
  keyHeader?: string;
  /** Says what an answer means, or returns nothing for the usual meaning. It gets a copy, and may read its body. */
  classify?: (response: Response, call: SiteCall) => HttpEnding | undefined | Promise<HttpEnding | undefined>;
}

/** A service that honours idempotency keys. Its handlers get `http`, a `fetch` that throws unless it succeeds. */
export function httpSite(name: string, options: HttpSiteOptions = {}): Site<{ http: typeof fetch }> {
  checkSiteName(name, 'httpSite()');
  const settings = settingsOf(options);
  return {
    name,
    call(call, handler) {
      const effects = new Effects(call, 'http');
      return effects.during(() => handler({ http: new Requests(settings, call, effects).fetch }));
    },
  };
}

function settingsOf(options: HttpSiteOptions): HttpSettings {
  // The usual message would repeat it, and it may hold a password.
  if (typeof options === 'string') {
    throw new AmendsError('InvalidOptionError', 'The options of httpSite() must be an object, such as { baseUrl }.');
  }
  checkOptionNames(options, ['baseUrl', 'headers', 'keyHeader', 'classify'], 'httpSite()');
  const { baseUrl, headers, keyHeader = 'Idempotency-Key', classify } = options;
  if (typeof keyHeader !== 'string' || !/^[\w-]+$/.test(keyHeader)) {
    throw invalidOption('"keyHeader" of httpSite()', 'the name of a header', keyHeader);
  }
  if (classify !== undefined && typeof classify !== 'function') {
    throw invalidOption('"classify" of httpSite()', 'a function', classify);
  }
  const settings = {
    baseUrl: baseUrl === undefined ? undefined : checked('baseUrl', () => urlOf(baseUrl)),
    headers: checked('headers', () => headersOf(headers)),
    keyHeader,
    classify,
  };
  if (!settings.headers.has(keyHeader)) return settings;
  throw new AmendsError('InvalidOptionError', `"headers" of httpSite() would give every request one ${keyHeader}.`);
}

function checked<Value>(option: string, parse: () => Value): Value {
  try {
    return parse();
  } catch (error) {
    throw new AmendsError('InvalidOptionError', `"${option}" of httpSite() is not valid. ${messageOf(error)}`);
  }
}
