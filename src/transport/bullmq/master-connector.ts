import { once } from 'node:events';
import { connect as connectPlainly, type Socket } from 'node:net';
import { connect as connectSecurely, type ConnectionOptions } from 'node:tls';
import { AbstractConnector, type RedisOptions } from 'ioredis';
import { present } from '../../errors.js';
import type { MasterFinder } from './master-finder.js';
import { withServerName } from './server-name.js';

/** By now ioredis has replaced the name of a TLS profile with its settings. */
type Resolved = Omit<RedisOptions, 'tls'> & { tls?: ConnectionOptions };

/**
 * Makes an ordinary ioredis connection follow the master: it dials whichever the finder names, and is cut when that
 * changes. So Sentinel and Cluster look like one server that sometimes restarts, to BullMQ as well.
 */
export function connectorFor(finder: MasterFinder): NonNullable<RedisOptions['Connector']> {
  return class MasterConnector extends AbstractConnector {
    readonly #options: Resolved;
    #waiting: AbortController | undefined;

    constructor(options: unknown) {
      super((options as Resolved).disconnectTimeout ?? 0);
      this.#options = options as Resolved;
    }

    async connect(): Promise<Socket> {
      // The last connection may have ended in a failover.
      if (this.stream as Socket | undefined) finder.pollNow();
      if (!finder.master) {
        this.#waiting = new AbortController();
        await once(finder, 'master', this.#waiting).catch(() => undefined);
        // These are the words by which ioredis and BullMQ know an end that was asked for.
        if (this.#waiting.signal.aborted) throw new Error('Connection is closed.');
      }
      const { host, port } = present(finder.master, 'the master');
      const { family, tls } = this.#options;
      const address = { host, port, family };
      const stream = tls ? connectSecurely({ ...address, ...withServerName(tls, host) }) : connectPlainly(address);
      const cut = () => stream.destroy();
      finder.once('master', cut);
      stream.once('close', () => finder.off('master', cut));
      stream.once('error', (error: Error) => (this.firstError = error));
      return (this.stream = stream);
    }

    override disconnect(): void {
      this.#waiting?.abort();
      super.disconnect();
    }
  };
}
