import type { Client, ClientConfig } from 'pg';
import { LogError } from '../log.js';

/** The application may have given `pg` parsers of its own. */
const AS_TEXT = { getTypeParser: () => (text: string) => text } as ClientConfig['types'];

/** What `pg` has and its types leave out. */
interface Internals {
  processID: number | null;
  binary: boolean;
  connectionParameters: { query_timeout: number };
}

interface Handle {
  /** Under TLS, the TCP socket. */
  _parent?: Handle;
  writeQueueSize?: number;
}

/** What a URL leaves to `pg.defaults`, of which each thread has its own. */
export type DriverDefaults = Pick<ClientConfig, 'host' | 'port' | 'database' | 'user' | 'password' | 'ssl' | 'options'>;

async function loadDriver() {
  const driver = await import('pg').catch((error: unknown) => {
    if ((error as { code?: string }).code !== 'ERR_MODULE_NOT_FOUND') throw error;
    throw new LogError('LogAccessError', 'A log in PostgreSQL needs the package "pg". Install it: npm install pg');
  });
  return driver.default;
}

export async function driverDefaults(): Promise<DriverDefaults> {
  const { host, port, database, user, password, ssl, options } = (await loadDriver()).defaults;
  // `pg` makes the key non-enumerable, and a thread would get the certificate without it.
  const tls = ssl && typeof ssl === 'object' && ssl.key ? { ...ssl, key: ssl.key } : ssl;
  return { host, port, database, user, password, ssl: tls, options };
}

export async function setDriverDefaults(defaults: DriverDefaults): Promise<void> {
  Object.assign((await loadDriver()).defaults, defaults);
}

export async function clientFor(url: string): Promise<Client> {
  const driver = await loadDriver();
  let client: Client;
  try {
    const config = { connectionString: url, fallback_application_name: 'amends', keepAlive: true, types: AS_TEXT };
    client = new driver.Client(config);
  } catch (error) {
    // Only a certificate file that is missing is safe to name. Any other message may repeat the URL.
    const why = error instanceof Error && 'syscall' in error ? error.message : 'it is malformed';
    throw new LogError('LogAccessError', `The URL of the log cannot be used: ${why}.`);
  }
  // The URL and `pg.defaults` are the application's, and no option overrides them with nothing.
  const internals = client as Client & Internals;
  internals.connectionParameters.query_timeout = 0;
  internals.binary = false;
  return client;
}

export const announcedPidOf = (client: Client) => String((client as Client & Internals).processID);

/** Changes whenever bytes move, either way. `bytesWritten` would count a large batch as sent before it has left. */
export function progressOf(client: Client): string {
  const { bytesRead, _handle: handle } = client.connection.stream as { bytesRead?: number; _handle?: Handle | null };
  return `${bytesRead} ${(handle?._parent ?? handle)?.writeQueueSize}`;
}
