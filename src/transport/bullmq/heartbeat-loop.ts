import { TICK_MS } from '../remote/broker.js';
import { Connections } from './connections.js';
import type { Target } from './redis-target.js';

export interface HeartbeatOptions {
  target: Target;
  key: string;
  worker: string;
}

/**
 * Raises a worker's counter every tick, on a connection of its own. `onBeating` is called once that is up. Returns a
 * function that stops it.
 */
export function startHeartbeatLoop({ target, key, worker }: HeartbeatOptions, onBeating: () => void): () => void {
  const connections = new Connections(target, key);
  const redis = connections.open('failFast');
  let count = 0;
  const beat = () => void redis.hset(key, worker, ++count).catch(() => undefined);
  const timer = setInterval(beat, TICK_MS);
  redis.on('ready', beat).once('ready', onBeating);
  return () => {
    clearInterval(timer);
    connections.close();
  };
}
