import { createHash } from 'node:crypto';
import type { SiteCall } from '../../plan/site.js';
import { formatDuration, MINUTE } from '../../time/duration.js';
import { NeedsOperator, RetryLater } from '../../worker/endings.js';
import type { Effects } from '../effects.js';
import { meaningOf, retryAfter, withResponse, type Classify } from './answers.js';
import { encodeForm, holdsForm, isForm } from './multipart.js';
import type { Outages } from './outages.js';
import { describe, headersOf, redirectOf, urlOf, type Outgoing } from './outgoing.js';
import { checkRequestOptions, optionsOf } from './request-options.js';
import { send, type Failure } from './send.js';

/** What the calls of one site share. */
export interface HttpService {
  readonly baseUrl: URL | undefined;
  readonly headers: Headers;
  readonly keyHeader: string;
  readonly keyLifetimeMs: number;
  readonly classify: Classify | undefined;
  readonly outages: Outages;
  readonly warn: (message: string) => void;
}

const SAFE_METHODS = ['GET', 'HEAD', 'OPTIONS'];
/** As in `fetch`. */
const MAX_REDIRECTS = 20;
/** For a request's way to the service, and for clocks that differ. A short lifetime gives up a tenth. */
const KEY_MARGIN_MS = 5 * MINUTE;
/** A certificate or a name that is wrong for this long is not in the middle of being changed. */
const OUTAGE_ALARM_MS = MINUTE;

/** The requests of one call of a handler. */
export class Requests {
  /** `AbortSignal.any` holds its sources weakly, so an `AbortSignal.timeout` could be collected before it fires. */
  readonly #signals = new Set<AbortSignal>();

  constructor(
    private readonly service: HttpService,
    private readonly call: SiteCall,
    private readonly effects: Effects,
  ) {}

  readonly fetch: typeof fetch = async (input, given) => {
    const init = given ?? {};
    const request = input instanceof Request ? input : undefined;
    const url = urlOf(input instanceof Request ? input.url : input, this.service.baseUrl);
    const method = (init.method ?? request?.method ?? 'GET').toUpperCase();
    const isSafe = SAFE_METHODS.includes(method);
    // Before the first `await`, so that requests are numbered in the order in which they were asked for.
    const headers = this.#headersOf(method, url, init.headers ?? request?.headers);
    const signal = this.#signalWith(init.signal ?? request?.signal);
    signal.throwIfAborted();
    checkRequestOptions(init, url, (init.body ?? request?.body ?? null) !== null).forEach(this.service.warn);

    // What goes wrong after a redirect says nothing about the request before it, which may have taken effect.
    const redirect = init.redirect ?? (isSafe ? (request?.redirect ?? 'follow') : 'manual');
    const body = await this.#bodyOf(init.body, request, headers);
    const outgoing = { url, method, headers, body, request };
    if (!isSafe) this.#checkKeyAge(outgoing);
    const options = { ...(request && optionsOf(request)), ...init, signal, redirect };
    return this.#exchange(outgoing, options, isSafe ? undefined : this.effects.add());
  };

  /** Sends a request, and those that its redirects ask for. */
  async #exchange(first: Outgoing, init: RequestInit, didNothing: (() => void) | undefined): Promise<Response> {
    const follows = init.redirect === 'follow';
    for (let outgoing = first, redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
      const takeBack = redirects === 0 ? didNothing : undefined;
      const response = await send(outgoing, follows ? { ...init, redirect: 'manual' } : init);
      if ('isUnsent' in response) throw this.#failed(outgoing, response, takeBack);
      this.service.outages.answered(outgoing.url.origin);
      const next = follows ? redirectOf(outgoing, response, this.service.headers) : undefined;
      if (!next) {
        if (redirects > 0) Object.defineProperty(response, 'redirected', { value: true });
        return this.#answered(first, response, takeBack);
      }
      response.body?.cancel().catch(() => undefined);
      outgoing = next;
    }
    throw new Error(`${describe(first)} was redirected more than ${MAX_REDIRECTS} times.`);
  }

  async #answered(outgoing: Outgoing, response: Response, didNothing: (() => void) | undefined): Promise<Response> {
    const meaning = await meaningOf(response, this.call, this.service.classify);
    if (meaning === 'success') return response;
    const message = `${describe(outgoing)} was answered with ${response.status}.`;
    const cause = withResponse(new Error(message), response);
    if (meaning === 'unknown') throw cause;
    if (meaning !== 'unavailable') didNothing?.();
    if (meaning === 'refusal') throw withResponse(this.effects.refusal(message), response);
    // To be told not to wait at all would make a busy loop.
    const wait = retryAfter(response) ?? 0;
    const after = wait > 0 ? wait : this.call.backoff;
    throw withResponse(new RetryLater({ after, cause }), response);
  }

  #failed({ url }: Outgoing, { error: cause, isUnsent }: Failure, didNothing: (() => void) | undefined): Error {
    if (!isUnsent) return cause;
    didNothing?.();
    const { kind, backoff: after } = this.call;
    // The service is down, which needs nobody on this side.
    if (cause.code === 'ECONNREFUSED') return new RetryLater({ after, cause });
    // It has no effect to be in doubt about, and its plan may have a way on once it has failed.
    if (kind === 'read') return cause;
    const outage = this.service.outages.failed(url.origin);
    if (outage < OUTAGE_ALARM_MS) return new RetryLater({ after, cause });
    const message = `${cause.message} No connection could be made for ${formatDuration(outage)}. Check the address, the network and the certificates.`;
    return new NeedsOperator(message, { retrying: true, after, cause });
  }

  #checkKeyAge(outgoing: Outgoing): void {
    const { keyLifetimeMs } = this.service;
    const { kind, inDoubtSince } = this.call;
    if (inDoubtSince === undefined || kind === 'read') return;
    if (Date.now() - inDoubtSince < keyLifetimeMs - Math.min(keyLifetimeMs / 10, KEY_MARGIN_MS)) return;
    throw this.effects.hold(
      `${describe(outgoing)} was not sent. An earlier attempt may have taken effect, and the service may have ` +
        `forgotten its key, since "keyLifetime" is ${formatDuration(keyLifetimeMs)}. Look it up there, and then ` +
        'resolve the step, or retry it if nothing happened.',
    );
  }

  #headersOf(method: string, url: URL, given: RequestInit['headers']): Headers {
    const { baseUrl, keyHeader } = this.service;
    const headers = new Headers(baseUrl && baseUrl.origin !== url.origin ? undefined : this.service.headers);
    for (const [name, value] of headersOf(given)) headers.set(name, value);
    if (!headers.has(keyHeader)) headers.set(keyHeader, this.#keyOf(method, url));
    return headers;
  }

  #keyOf(method: string, url: URL): string {
    const { key, handler } = this.call;
    // A write in `resolve` repeats that of `run`. A read there must not be answered with what `run` was told.
    const owner = handler === 'resolve' && !SAFE_METHODS.includes(method) ? 'run' : handler;
    // By its target, so that a request that only some attempts make does not shift the keys of the rest.
    const target = `${method} ${url.pathname}`;
    return uuidOf(`${key} ${owner} ${this.effects.numberOf(target)} ${target}`);
  }

  /** Sets the type of a form in `headers`. */
  async #bodyOf(given: RequestInit['body'], request: Request | undefined, headers: Headers): Promise<Outgoing['body']> {
    let body = given;
    // A `Request` shows its body only as a stream, which would lose its length and could not follow a redirect.
    // eslint-disable-next-line @typescript-eslint/no-deprecated -- the advice is for servers, which read what others wrote
    if (request?.body) body ??= await (holdsForm(request) ? request.formData() : request.arrayBuffer());
    if (!isForm(body)) return body;
    // The step's key is in it, so that whoever supplies a field cannot foresee the boundary.
    const encoded = await encodeForm(body, `${this.call.key} ${headers.get(this.service.keyHeader) ?? ''}`);
    headers.set('content-type', encoded.type);
    return encoded;
  }

  #signalWith(own: AbortSignal | undefined): AbortSignal {
    if (!own) return this.effects.signal;
    const both = AbortSignal.any([own, this.effects.signal]);
    this.#signals.add(own).add(both);
    return both;
  }
}

/** A UUID of version 8, because some services take no other form of key. Runs in flight depend on it never changing. */
function uuidOf(text: string): string {
  const hex = createHash('sha256').update(text).digest('hex');
  return `${hex.slice(0, 8)}-${hex.slice(8, 12)}-8${hex.slice(13, 16)}-8${hex.slice(17, 20)}-${hex.slice(20, 32)}`;
}
