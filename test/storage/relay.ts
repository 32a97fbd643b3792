import { once } from 'node:events';
import { createConnection, createServer } from 'node:net';

/** Stands between a client and the test's own PostgreSQL, and fails as a network does. */
export async function startRelay(url) {
  const target = new URL(url);
  const links = new Set();
  const relay = {
    url: '',
    /** Called with each chunk that a client sends. It may return the part to pass on, and change the link. */
    onSend: undefined,
    /** Called with each chunk that the server sends. */
    onReceive: undefined,
    /** Nothing passes, and nobody is told. */
    silent: false,
    /** Ends every connection at the server, and with `both` at the client too. */
    cut(both = true) {
      for (const { client, server } of links) {
        if (!both) server.removeAllListeners('close');
        server.destroy();
        if (both) client.destroy();
      }
    },
    async close() {
      relay.cut();
      await once(listener.close(), 'close');
    },
  };
  const listener = createServer({ noDelay: true }, (client) => {
    const server = createConnection({ host: target.hostname, port: Number(target.port), noDelay: true });
    const link = { client, server, deaf: false };
    links.add(link);
    client.on('data', (chunk) => relay.silent || server.write(relay.onSend?.(chunk, link) ?? chunk));
    server.on('data', (chunk) => relay.onReceive?.(chunk));
    server.on('data', (chunk) => (link.deaf ? client.destroy() : relay.silent || client.write(chunk)));
    client.on('close', () => relay.silent || server.destroy()).on('error', () => {});
    server.on('close', () => client.destroy()).on('error', () => {});
  }).listen(0, target.hostname);
  await once(listener, 'listening');
  relay.url = url.replace(`:${target.port}/`, `:${listener.address().port}/`);
  return relay;
}
