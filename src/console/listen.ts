import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { getRequestListener } from '@hono/node-server';
import { atMost, systemClock as clock } from '../clock.js';
import { AmendsError, messageOf } from '../errors.js';
import { Guard, isLoopback, type GuardOptions } from './guard.js';
import { handlerOf, type Backend } from './handler.js';

export interface ListenOptions extends GuardOptions {
  /** 0 takes any that is free. */
  port: number;
  host?: string;
}

export interface ConsoleServer {
  url: string;
  /** Until this is called, the server is alive and not ready. */
  serve(backend: Backend): void;
  close(): Promise<void>;
}

/** For the last answers to get out, once the engine has closed. */
const LINGER_MS = 250;
/** After this a reader that takes nothing loses its connection. A cancel may rightly wait minutes for a pivot. */
const IDLE_TIMEOUT_MS = 600_000;

export async function listen({ port, host = '127.0.0.1', ...access }: ListenOptions): Promise<ConsoleServer> {
  const guard = new Guard(access);
  if (!isLoopback(host) && !guard.wantsToken) {
    throw new AmendsError(
      'InvalidOptionError',
      `Anyone who can reach ${host} could start and undo runs. Set AMENDS_TOKEN, or leave out --host.`,
    );
  }
  let backend: Backend | undefined;
  const handler = handlerOf(() => backend, guard);
  // Handlers run in this process too, and must keep the real Request and Response.
  const respond = getRequestListener(handler, { overrideGlobalObjects: false });
  const server = createServer({ requestTimeout: 60_000 }, (request, response) => void respond(request, response));
  server.setTimeout(IDLE_TIMEOUT_MS);
  try {
    await once(server.listen(port, host), 'listening');
  } catch (error) {
    const taken = error instanceof Error && 'code' in error && error.code === 'EADDRINUSE';
    const why = taken ? 'it is in use. Choose another with --port.' : messageOf(error);
    throw new AmendsError('InvalidOptionError', `Cannot listen on port ${port} of ${host}: ${why}`, { cause: error });
  }
  // Running out of file descriptors costs a connection, and must not cost the coordinator.
  server.on('error', () => undefined);

  return {
    url: `http://${host.includes(':') ? `[${host}]` : host}:${(server.address() as AddressInfo).port}`,
    serve: (opened) => void (backend = opened),
    async close() {
      await atMost(clock, LINGER_MS, once(server.close(), 'close'));
      server.closeAllConnections();
    },
  };
}
