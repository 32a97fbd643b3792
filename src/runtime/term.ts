import type { Lead, Log } from '../../storage/log.js';
import { systemClock as clock } from '../clock.js';
import type { MetricsRegistry } from '../observability/observers/metrics-registry.js';
import type { Service } from '../rpc/service.js';
import type { Backend } from '../transport/transport.js';
import { uniqueName } from '../unique.js';
import { openRuntime, type Runtime, type RuntimeOptions } from './runtime.js';

/** The time for which a coordinator holds its log. With a data folder, an engine has just one. */
export interface Term {
  service: Service;
  /** Resolves if the log fails or is lost, which ends the term. */
  failed: Promise<Error>;
  /** Only the first call's grace counts. */
  close(graceMs: number): Promise<void>;
}

/** Opens the way in for the command line. */
export type Listen = (service: Service) => Promise<{ close(): Promise<void> } | undefined>;

export interface TermOptions {
  runtime: Omit<RuntimeOptions, 'log' | 'clock' | 'epoch'>;
  backendOf: (epoch: string, lead: Lead | undefined) => Backend;
  metricsRegistry: MetricsRegistry;
}

/** Carries on the log's unfinished runs. If that fails, it closes the log. */
export async function openTerm(log: Log, listen: Listen, options: TermOptions): Promise<Term> {
  const epoch = uniqueName();
  let backend: Backend;
  try {
    backend = options.backendOf(epoch, log.lead);
  } catch (error) {
    await log.close();
    throw error;
  }

  // A run that waits for an operator has no timer, and the process must not exit under it.
  const keepAlive = setInterval(() => undefined, 2 ** 30).unref();
  let onFailure!: (error: Error) => void;
  const failed = new Promise<Error>((resolve) => (onFailure = resolve));
  let runtime: Runtime | undefined;
  let listening: ReturnType<Listen> | undefined;
  let closing: Promise<void> | undefined;
  const close = async (graceMs: number) => {
    await runtime?.close(graceMs);
    clearInterval(keepAlive);
  };
  try {
    runtime = await openRuntime(backend, {
      ...options.runtime,
      log,
      clock,
      epoch,
      onFailure,
      // The next coordinator listens in the same place.
      beforeRelease: () =>
        listening?.then(
          (server) => server?.close(),
          () => undefined,
        ),
      onBusy: (busy) => (busy ? keepAlive.ref() : keepAlive.unref()),
    });
    await (listening = listen(runtime.service));
  } catch (error) {
    await close(0);
    throw error;
  }

  options.metricsRegistry.watch(runtime);
  void failed.then(() => {
    options.metricsRegistry.watch(undefined);
    return (closing ??= close(0));
  });
  return { service: runtime.service, failed, close: (graceMs) => (closing ??= close(graceMs)) };
}
