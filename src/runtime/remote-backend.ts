import type { Lead } from '../../storage/log.js';
import { nextTurn } from '../clock.js';
import { RequestServer } from '../rpc/redis/listener.js';
import { fenced } from '../transport/remote/fenced-broker.js';
import { RemoteTransport, type RemoteOptions } from '../transport/remote/remote-transport.js';
import type { Backend } from '../transport/transport.js';

/** Workers and clients in other processes, behind one broker. */
export function remoteBackend(given: RemoteOptions, lead?: Lead): Backend {
  const options = lead ? { ...given, broker: fenced(given.broker, lead) } : given;
  let server: RequestServer | undefined;
  let leading = false;
  return {
    transport: new RemoteTransport(options, () => {
      leading = true;
      server?.listen();
    }),
    serve(service) {
      server = new RequestServer(service, options);
      if (leading) server.listen();
    },
    async close() {
      // The last acknowledgements and answers are still on their way to the broker.
      await nextTurn(options.clock);
      server?.close();
      await options.broker.close();
    },
  };
}
