import type { Clock } from '../../clock.js';
import { clientMailbox, FROM_CLIENTS, type Broker } from '../../transport/remote/broker.js';
import type { Warn } from '../../transport/remote/messages.js';
import { Outbox } from '../../transport/remote/outbox.js';
import type { Style } from '../codec.js';
import { RpcServer } from '../server.js';
import type { Service } from '../service.js';
import { readRequests, writeAnswers, type Numbered } from './messages.js';

export interface RedisListenerOptions {
  broker: Broker;
  clock: Clock;
  epoch: string;
  warn: Warn;
}

/** Takes requests from the coordinator's mailbox. The broker stays the caller's to close, which ends that. */
export function listenInRedis(service: Service, options: RedisListenerOptions): { close(): void } {
  const { broker, clock, epoch, warn } = options;
  const server = new RpcServer(service, { delivery: 'lossy', clock });
  const outboxFor = (style: Style) =>
    new Outbox<Numbered>(
      clock,
      () => [],
      (client, answers) => {
        for (const message of writeAnswers(epoch, answers, style)) broker.post(clientMailbox(client), message);
      },
    );
  const outboxes = { frames: outboxFor('frames'), firstRelease: outboxFor('firstRelease') };
  broker.listen(FROM_CLIENTS, (text) => {
    const message = readRequests(text, warn);
    if (message?.epoch !== epoch) return;
    const { client, requests, style } = message;
    const outbox = outboxes[style];
    for (const [number, request] of requests) {
      server.receive(`${client}/${number}`, request, (answer) => outbox.to(client).push([number, answer]));
    }
  });
  return {
    close() {
      server.close();
      for (const outbox of Object.values(outboxes)) outbox.flush();
    },
  };
}
