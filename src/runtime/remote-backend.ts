import type { Lead } from '../../storage/log.js';
import { nextTurn } from '../clock.js';
import { listenInRedis } from '../rpc/redis/listener.js';
import type { Service } from '../rpc/service.js';
import { fenced } from '../transport/remote/fenced-broker.js';
import { RemoteTransport, type RemoteOptions } from '../transport/remote/remote-transport.js';
import type { Backend } from '../transport/transport.js';

/** Workers and clients in other processes, behind one broker. */
export function remoteBackend(given: RemoteOptions, lead?: Lead): Backend {
  const options = lead ? { ...given, broker: fenced(given.broker, lead) } : given;
  let service: Service | undefined;
  let holdsLease = false;
  let listener: { close(): void } | undefined;
  // The service and the lease come in either order.
  const listenIfReady = () => {
    if (service && holdsLease) listener = listenInRedis(service, options);
  };
  return {
    transport: new RemoteTransport(options, () => {
      holdsLease = true;
      listenIfReady();
    }),
    serve(ready) {
      service = ready;
      listenIfReady();
    },
    async close() {
      // The last acknowledgements and answers are still on their way to the broker.
      await nextTurn(options.clock);
      listener?.close();
      await options.broker.close();
    },
  };
}
