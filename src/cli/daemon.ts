import type { Schedule } from '../plan/schedule.js';
import type { Workflow } from '../plan/workflow.js';
import { describeRedisUrl } from '../transport/bullmq/redis-url.js';
import type { Logger } from '../observability/logger.js';
import type { Host } from './host.js';
import { listenIfAsked, type HttpFlags } from './http-options.js';
import { loadModules } from './load-workflows.js';
import { LogLines } from './log-lines.js';
import type { HostFlags, JsonFlag } from './options.js';
import { printable } from '../values/printable.js';
import { stopSignal } from './stop-signal.js';
import type { Terminal } from './terminal.js';

interface Daemon {
  role: string;
  /** Whether the modules' schedules tick in it. */
  ticks?: true;
  modules: string[];
  flags: Partial<HostFlags> & Pick<HostFlags, 'grace'> & HttpFlags & JsonFlag;
  open: (workflows: Workflow[], schedules: Schedule[], logger: Logger, stopped: AbortSignal) => Promise<Host>;
}

/** The life of `serve`, `worker` and `dev`: load, open, say "ready", and drain at a signal. */
export async function runDaemon(terminal: Terminal, { role, ticks, modules, flags, open }: Daemon): Promise<void> {
  const { workflows, schedules } = await loadModules(modules);
  const stopped = stopSignal(terminal, flags.grace);
  const logger = new LogLines(terminal.err, flags);
  // The server comes first, so that it can say "not ready" for as long as the opening takes, or a standby waits.
  const server = await listenIfAsked(flags);
  if (server) logger.info({}, `Listening on ${server.url}`);
  const giveUp = new AbortController();
  void stopped.then(() => giveUp.abort());
  const host = await open(workflows, schedules, logger, giveUp.signal).catch((error: unknown) => {
    if (error !== giveUp.signal.reason) throw error;
  });
  // It was stopped while it stood by.
  if (!host) return server?.close();
  const { service, metricsRegistry } = host;
  if (service) server?.serve({ service, metrics: metricsRegistry?.metrics() });
  if (logger.isJson) terminal.onNote = (message) => logger.write('warn', {}, message);

  const loaded = workflows.map(({ name, version }) => ({ name, version }));
  const ticking = ticks && schedules.length > 0 ? { schedules: schedules.map(({ name }) => name) } : undefined;
  if (flags.json)
    terminal.printJson({ status: 'ready', workflows: loaded, ...ticking, ...(server && { url: server.url }) });
  else {
    const facts = [
      loaded.map(({ name, version }) => `${name} v${version}`).join(', '),
      ...(ticking ? [`schedules ${ticking.schedules.join(', ')}`] : []),
      ...(flags.dataDir === undefined ? [] : [flags.log ? 'log in PostgreSQL' : `data in ${flags.dataDir}`]),
      flags.redis === undefined ? 'steps run in this process' : describeRedisUrl(flags.redis),
      ...(server ? [`console at ${server.url}`] : []),
    ];
    terminal.out.print([printable(`${role} ready: ${facts.join('; ')}`)]);
  }

  const ending = await Promise.race(host.failed ? [stopped, host.failed] : [stopped]);
  await host.close();
  await server?.close();
  if (ending instanceof Error) throw ending;
}
