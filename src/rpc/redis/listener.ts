import type { Clock } from '../../clock.js';
import { clientMailbox, FROM_CLIENTS, type Broker } from '../../transport/remote/broker.js';
import { read, type Warn } from '../../transport/remote/messages.js';
import { Outbox } from '../../transport/remote/outbox.js';
import { RpcServer } from '../server.js';
import type { Service } from '../service.js';
import { fromClient, type ToClient } from './messages.js';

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
  const outbox = new Outbox<ToClient>(
    clock,
    () => [],
    (client, answers) => broker.post(clientMailbox(client), JSON.stringify(answers)),
  );
  broker.listen(FROM_CLIENTS, (text) => {
    const message = read(fromClient, text, warn);
    if (message?.epoch !== epoch) return;
    const { client, requests } = message;
    for (const [number, request] of requests) {
      server.receive(`${client}/${number}`, request, (answer) => outbox.to(client).push([number, answer]));
    }
  });
  return {
    close() {
      server.close();
      outbox.flush();
    },
  };
}
