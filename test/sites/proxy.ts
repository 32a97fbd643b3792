import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';

/** Stands between clients and a private server, and drops their connections on demand. */
export async function startProxy(serverUrl: string) {
  let targets = [serverUrl];
  let accepted = 0;
  let standIn: { pattern: RegExp; bytes: Buffer } | undefined;
  const cuts = new Set<() => void>();
  let trap: { pattern: RegExp; when: 'before' | 'after'; delay?: () => Promise<void> } | undefined;

  const proxy = createServer({ noDelay: true }, (client) => {
    const target = new URL(targets[accepted++ % targets.length]);
    const server = connect({ port: Number(target.port), host: target.hostname, noDelay: true });
    const cut = () => {
      cuts.delete(cut);
      for (const socket of [client, server]) socket.destroy();
    };
    cuts.add(cut);
    for (const socket of [client, server] as Socket[]) socket.on('error', cut).on('close', cut);
    let answer = (chunk: Buffer) => void client.write(chunk);
    server.on('data', (chunk) => answer(chunk));
    client.on('data', (chunk) => {
      if (standIn?.pattern.test(chunk.toString('latin1'))) return void client.write(standIn.bytes);
      const sprung = trap?.pattern.test(chunk.toString('latin1')) ? trap : undefined;
      if (sprung) trap = undefined;
      if (sprung?.when === 'before') return cut();
      if (sprung?.delay) {
        client.cork();
        void sprung.delay().then(() => client.uncork());
      } else if (sprung) answer = cut;
      server.write(chunk);
    });
  }).listen(0, '127.0.0.1');
  await once(proxy, 'listening');

  const cutAll = () => cuts.forEach((cut) => cut());
  return {
    url: Object.assign(new URL(serverUrl), { port: proxy.address().port }).href,
    /** Drops the next connection to send this: before the server has it, or when the server answers. */
    cutAt: (pattern: RegExp, when: 'before' | 'after') => void (trap = { pattern, when }),
    /** Lets the server have this, and holds its answer back until `delay` resolves. */
    delayAnswerTo: (pattern: RegExp, delay: () => Promise<void>) => void (trap = { pattern, when: 'after', delay }),
    /** Answers this itself, each time, until it is called with nothing. */
    answer: (given?: typeof standIn) => void (standIn = given),
    /** Sends new connections to these servers in turn, from the first. */
    routeTo(...urls: string[]) {
      [targets, accepted] = [urls, 0];
    },
    cutAll,
    close() {
      proxy.close();
      cutAll();
    },
  };
}
