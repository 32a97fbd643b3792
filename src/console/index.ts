import { checkOptionNames } from '../api/options.js';
import type { Client } from '../api/types.js';
import { AmendsError } from '../errors.js';
import { metricsRegistryOf } from '../observability/observers/metrics-registry.js';
import { describeValue } from '../plan/node.js';
import { serviceOf } from '../rpc/facade.js';
import { Guard } from './guard.js';
import { handlerOf, type Backend } from './handler.js';

export interface ConsoleOptions {
  /** The token that may do everything, or `false` if the application decides who gets this far. */
  token?: string | false;
  /** A token that may only read. */
  readToken?: string;
  /** The names by which the handler is reached, besides loopback's. With a token and no list, any name is taken. */
  hosts?: readonly string[];
  /** The path that it is mounted at, such as `/ops`. */
  basePath?: string;
}

/**
 * The web console and the HTTP API of an engine or a client, as a `fetch` handler. Given a promise, it says that it is
 * not ready until that resolves.
 */
export function consoleHandler(
  source: Client | Promise<Client>,
  options: ConsoleOptions,
): (request: Request) => Promise<Response> {
  // A caller in JavaScript who gives no options is told the one that matters.
  const given = (options as ConsoleOptions | undefined) ?? {};
  checkOptionNames(given, ['token', 'readToken', 'hosts', 'basePath'], 'consoleHandler()');
  // A handler cannot see which address its server listens on, so it cannot tell that going without is safe.
  if (given.token === undefined && given.readToken === undefined) {
    throw invalid(
      'consoleHandler() needs a "token". If your application guards it, or only loopback can reach it, say token: false.',
    );
  }
  const { basePath = '' } = given;
  if (typeof basePath !== 'string' || !/^(\/[\w.~-]+)*\/?$/.test(basePath)) {
    throw invalid(`"basePath" must be a path such as /ops, but it is ${describeValue(basePath)}.`);
  }
  const guard = new Guard(given);

  let backend: Backend | undefined;
  if (source instanceof Promise) {
    // Why it did not open is for whoever made the promise to report.
    void source.then(
      (client) => (backend = backendOf(client)),
      () => undefined,
    );
  } else backend = backendOf(source);
  return handlerOf(() => backend, guard, basePath.replace(/\/$/, ''));
}

function backendOf(client: Client): Backend {
  const service = serviceOf(client);
  if (service) return { service, metrics: metricsRegistryOf(client)?.metrics() };
  throw invalid(
    `consoleHandler() takes what openEngine() or connect() returns, but was given ${describeValue(client)}.`,
  );
}

function invalid(message: string): AmendsError {
  return new AmendsError('InvalidOptionError', message);
}
