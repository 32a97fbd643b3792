import { describe, type Outgoing } from './outgoing.js';

/** The part of undici's `Dispatcher` that `fetch` uses. */
interface Dispatcher {
  readonly isMockActive?: boolean;
  dispatch(options: object, handler: Record<string, unknown>): boolean;
}

/** A request that got no response. It repeats no error of `fetch` that might hold a part of the request. */
export interface Failure {
  readonly error: Error & { code?: string };
  /** The service is known not to have been given the request. */
  readonly isUnsent: boolean;
}

/** Faults of the request itself, which no later try would get past. */
const MISTAKES = /^(UND_ERR_(INVALID_ARG|NOT_SUPPORTED|REQ_CONTENT_LENGTH_MISMATCH)|ERR_INVALID_)/;
/** Under TLS 1.3 a server turns down the client's certificate only after the client has begun to write. */
const CLIENT_REJECTED = /^ERR_SSL_.*ALERT_(CERTIFICATE_|BAD_CERTIFICATE|UNSUPPORTED_CERTIFICATE|UNKNOWN_CA)/;

/** Node exports no way to it, so every copy of undici finds it by this symbol. Using `Headers` has loaded Node's. */
const GLOBAL_DISPATCHER = Symbol.for(
  `undici.globalDispatcher.${Number.parseInt(process.versions.undici ?? '') >= 8 ? 2 : 1}`,
);
const globals = globalThis as Record<symbol, Dispatcher | undefined>;

/**
 * Calls `fetch` once, through the dispatcher that it would have used, so a proxy or a mock stays in place. Standing
 * between the two serves to lift undici's limits of 300 s, and to see whether the request ever had a connection: no
 * error's code tells a reset during the handshake from one after it.
 */
export async function send(outgoing: Outgoing, init: RequestInit): Promise<Response | Failure> {
  const inner = (init.dispatcher as Dispatcher | undefined) ?? globals[GLOBAL_DISPATCHER];
  const seen: { connected?: boolean } = {};
  const dispatcher: Dispatcher | undefined = inner && {
    isMockActive: inner.isMockActive,
    dispatch(options, handler) {
      // Its name changed in undici 8. A mock fails without calling it, whatever failure it stands for.
      for (const name of inner.isMockActive ? [] : ['onConnect', 'onRequestStart']) {
        const onStart = handler[name];
        if (typeof onStart !== 'function') continue;
        // A wrapper of `fetch` that retries comes here again, after a try that may have been sent.
        seen.connected ??= false;
        handler[name] = function (this: unknown, ...parameters: unknown[]): unknown {
          seen.connected = true;
          return onStart.apply(this, parameters) as unknown;
        };
      }
      // The limits of a dispatcher that came with the request are the handler's choice.
      return inner.dispatch(init.dispatcher ? options : { ...options, headersTimeout: 0, bodyTimeout: 0 }, handler);
    },
  };

  const { url, request, ...rest } = outgoing;
  try {
    if (request && !init.dispatcher) return await withDefault(dispatcher, () => fetch(request, { ...init, ...rest }));
    return await fetch(url, { ...init, ...rest, dispatcher: dispatcher as RequestInit['dispatcher'] });
  } catch (thrown) {
    init.signal?.throwIfAborted();
    const error = errorOf(describe(outgoing), thrown);
    const { code } = error;
    if (code === undefined || MISTAKES.test(code)) return { error, isUnsent: false };
    // The code alone would mislead under a dispatcher that retries: it may be of a later try than one that was sent.
    const connected = seen.connected ?? code !== 'ECONNREFUSED';
    return { error, isUnsent: !connected || CLIENT_REJECTED.test(code) };
  }
}

/**
 * From Node 24 nothing shows whether a `Request` has a dispatcher, such as a proxy, and one in the options would replace
 * it. `fetch` picks its default before it returns, so no other code gets to see this one.
 */
function withDefault(dispatcher: Dispatcher | undefined, start: () => Promise<Response>): Promise<Response> {
  const usual = globals[GLOBAL_DISPATCHER];
  globals[GLOBAL_DISPATCHER] = dispatcher;
  try {
    return start();
  } finally {
    globals[GLOBAL_DISPATCHER] = usual;
  }
}

function errorOf(what: string, thrown: unknown): Failure['error'] {
  const { message, cause } = thrown as { message?: string; cause?: { code?: unknown } };
  // Without a cause it is about the options, such as a GET with a body. The URL and the headers have been checked.
  if (cause === undefined) return new Error(`${what} failed: ${String(message)}`);
  if (typeof cause.code !== 'string') return new Error(`${what} failed.`);
  return Object.assign(new Error(`${what} failed with ${cause.code}.`), { code: cause.code });
}
