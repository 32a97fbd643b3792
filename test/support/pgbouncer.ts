import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, inject } from 'vitest';
import { host, startDatabaseServer } from './database-server.js';
import { howToGet } from './find-databases.js';
import { describeWithPostgres, type TestPostgres } from './postgres.js';

const program = inject('pgbouncer');

/** `describe`, for tests that call `startPgBouncer`. Where there is no PgBouncer they are skipped. */
export function describeWithPgBouncer(name: string, body: () => void | Promise<void>) {
  if (program) describeWithPostgres(name, body);
  else describe.skip(`${name} (needs PgBouncer: ${howToGet.pgbouncer})`, body);
}

/** A pooler before the test's own PostgreSQL. `settings` are PgBouncer's, such as `{ pool_mode: 'transaction' }`. */
export async function startPgBouncer(postgres: TestPostgres, settings: Record<string, string | number>) {
  if (!program) throw new Error(`This test needs PgBouncer: ${howToGet.pgbouncer}.`);
  const server = await startDatabaseServer({
    name: 'pgbouncer',
    programs: { create: program, serve: program },
    serveArgs(folder, port) {
      const own = { listen_addr: host, listen_port: port, unix_socket_dir: '', auth_type: 'any', ...settings };
      const lines = Object.entries(own).map(([name, value]) => `${name} = ${value}`);
      const file = join(folder, 'pgbouncer.ini');
      const databases = `* = host=${host} port=${postgres.port} user=test`;
      writeFileSync(file, ['[databases]', databases, '[pgbouncer]', ...lines, ''].join('\n'));
      return [file];
    },
    readyWhen: /process up/,
    signals: { stop: 'SIGTERM', kill: 'SIGKILL' },
  });
  return {
    ...server,
    /** The same database, through the pooler. */
    through: (url: string) => url.replace(`:${postgres.port}/`, `:${server.port}/`),
  };
}
