// A pooler in transaction mode lends each transaction whichever server process is free. Settings, prepared statements
// and advisory locks would then be lost to us and left with the application. No pooler says which mode it is in, so it
// is found out from what it does.

/** On a busy pool, one round could look like session mode by chance. */
const ROUNDS = 5;
/** How long the second connection waits for a server process, of which a pool in session mode may have none left. */
const QUEUE_WAIT_MS = 1000;

interface Probed {
  /** The process id that the other end gave at login. A pooler makes one up. */
  readonly announcedPid: string;
  ask<Row>(statement: string): Promise<Row[]>;
  close(): void;
}

/** Whether other clients get this connection's server process between its transactions. It changes nothing for them. */
export async function isSharedWithOthers(own: Probed, connectAgain: () => Promise<Probed>): Promise<boolean> {
  if ((await pidOf(own)) === own.announcedPid) return false;
  // Some proxies share a process only until a client sets something. Nothing reads this setting.
  await own.ask(`set amends.probe = ''`);
  const pid = await pidOf(own);
  const other = await connectAgain();
  try {
    for (let round = 0; round < ROUNDS; round++) {
      const answer = pidOf(other);
      await within(QUEUE_WAIT_MS, answer);
      // A pool that goes round gives us another process.
      if ((await pidOf(own)) !== pid || (await pidOf(own)) !== pid) return true;
      // Only now, since a pool that was merely busy has served the other ahead of us.
      const othersPid = await within(0, answer);
      // A pool that lends the process last used gives both the same.
      if (othersPid === pid) return true;
      // We were served ahead of a client that is still waiting, so the process is kept for us.
      if (othersPid === undefined) break;
    }
    return false;
  } finally {
    other.close();
  }
}

async function pidOf(connection: Probed): Promise<string | undefined> {
  return (await connection.ask<{ pid: string }>('select pg_backend_pid() as pid'))[0]?.pid;
}

function within<Value>(timeoutMs: number, answer: Promise<Value>): Promise<Value | undefined> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => resolve(undefined), timeoutMs);
    void answer.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}
