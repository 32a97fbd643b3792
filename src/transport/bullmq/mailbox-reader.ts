import type { Redis } from 'ioredis';
import { TICK_MS } from '../remote/broker.js';

export interface MailboxOptions {
  key: string;
  /** Empties the mailbox after each break in the connection, which may have been a failover that rolled it back. */
  distrustAfterBreak: boolean;
  receive(message: string): void | Promise<void>;
  failed(error: unknown): void;
}

/** Takes one message after another, on a connection of its own that fails fast. Returns a function that stops it. */
export function readMailbox(redis: Redis, options: MailboxOptions): () => void {
  let stopped = false;
  let suspect = false;
  let retry: NodeJS.Timeout | undefined;

  const take = async () => {
    if (suspect) await redis.del(options.key);
    suspect = false;
    return redis.blpop(options.key, 5);
  };
  const next = (): void => {
    clearTimeout(retry);
    retry = undefined;
    if (stopped) return;
    take().then(
      (popped) => {
        const receiving = popped && !stopped ? options.receive(popped[1]) : undefined;
        // Behind any reply, which somebody is waiting for.
        if (receiving instanceof Promise) void receiving.then(() => setImmediate(next));
        else setImmediate(next);
      },
      (error: unknown) => {
        options.failed(error);
        retry = setTimeout(next, TICK_MS).unref();
      },
    );
  };

  redis.once('ready', () => redis.on('close', () => (suspect = options.distrustAfterBreak)));
  redis.on('ready', () => retry && next());
  next();
  return () => (stopped = true);
}
