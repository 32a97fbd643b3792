import type { Lead } from '../../../storage/log.js';
import type { Broker } from './broker.js';

const ignore = () => undefined;

/**
 * The broker as a leader may use it when a standby could have taken over unknown to it. Whatever it says goes out only
 * once its lead has been confirmed since. So every grant, denial, acknowledgement and answer was decided by the leader
 * of the day, and one that arrives after a takeover is only a late message, as from a coordinator that has crashed.
 */
export function fenced(broker: Broker, lead: Lead): Broker {
  const leaving = new Set<Promise<void>>();
  const onceConfirmed =
    <Given extends unknown[]>(say: (...given: Given) => void) =>
    (...given: Given) => {
      const said: Promise<void> = lead
        .confirm()
        .then(() => say(...given), ignore)
        .finally(() => leaving.delete(said));
      leaving.add(said);
    };
  return {
    post: onceConfirmed(broker.post.bind(broker)),
    discard: onceConfirmed(broker.discard.bind(broker)),
    forget: onceConfirmed(broker.forget.bind(broker)),
    announce: (logId, epoch) => lead.confirm().then(() => broker.announce(logId, epoch)),
    // While in doubt it takes no more messages, which may be meant for its successor. Their senders repeat the rest.
    listen: (mailbox, receive) =>
      broker.listen(mailbox, (message) =>
        lead.isFresh ? receive(message) : lead.confirm().then(() => receive(message), never),
      ),
    close: () => Promise.all(leaving).then(() => broker.close()),

    // These change nothing, or only what is this coordinator's own. A job is a mere offer.
    connect: broker.connect.bind(broker),
    enqueue: broker.enqueue.bind(broker),
    isWaiting: broker.isWaiting.bind(broker),
    heartbeats: broker.heartbeats.bind(broker),
    coordinator: broker.coordinator.bind(broker),
    withdraw: broker.withdraw.bind(broker),
    consume: broker.consume.bind(broker),
    stopConsuming: broker.stopConsuming.bind(broker),
    startHeartbeat: broker.startHeartbeat.bind(broker),
  };
}

const never = () => new Promise<void>(ignore);
