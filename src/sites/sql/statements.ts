import { abortable } from '../abortable.js';
import { usedAfterReturn } from '../effects.js';
import type { Connection, Driver, Send } from './driver.js';

const COMMENTS = /^(?:\s|(?:--|#)[^\n]*\n|\/\*[^]*?\*\/)*/;
const TRANSACTION_CONTROL =
  /^(?:begin\b(?!\s+not\b)|start\s+transaction|commit\b|end\b|abort\b|xa\b|prepare\s+transaction|rollback\b(?!(?:\s+\w+)?\s+to\b))/i;

/**
 * Calls `use` with a `tx` whose statements all run inside the connection's transaction, or not at all. It resolves
 * only if that transaction can still commit, whatever errors `use` has caught.
 */
export async function withTx<Tx, Result>(
  driver: Driver<Tx>,
  connection: Connection<Tx>,
  signal: AbortSignal,
  use: (tx: Tx) => Promise<Result>,
): Promise<Result> {
  const seen: { returned?: true; firstError?: unknown; fatal?: Error } = {};
  // One at a time: MySQL runs whatever was queued behind a deadlock outside any transaction, and commits it.
  let last: Promise<unknown> = Promise.resolve();

  async function execute<Answer>(run: () => Promise<Answer>): Promise<Answer> {
    signal.throwIfAborted();
    if (seen.fatal) throw seen.fatal;
    let result: Answer;
    try {
      result = await run();
    } catch (error) {
      seen.firstError ??= error;
      const kind = driver.errorKindOf(error);
      // An error after the handler has returned is one that it never saw.
      const isFatal = kind === 'conflict' || kind === 'lost' || kind === 'readOnly' || seen.returned;
      if (isFatal || (await connection.hasLeft({ error }))) seen.fatal = error as Error;
      throw error;
    }
    if (!(await connection.hasLeft({ result }))) return result;
    throw (seen.fatal = new Error("A statement, such as one that changes the schema, ended the step's transaction."));
  }

  const send: Send = (sql, run) => {
    if (seen.returned) {
      return Promise.reject(usedAfterReturn('tx'));
    }
    if (typeof sql === 'string' && TRANSACTION_CONTROL.test(sql.replace(COMMENTS, ''))) {
      const message = 'The site begins and ends the transaction of "tx". Use a savepoint, or throw to roll back.';
      return Promise.reject(new Error(message));
    }
    const answer = last.then(() => abortable(execute(run), signal));
    last = answer.catch(() => undefined);
    return answer;
  };

  const [ending] = await Promise.allSettled([use(connection.tx(send))]);
  seen.returned = true;
  await last;
  // It outranks what the handler made of it, be that a result, an error of its own or a refusal.
  if (seen.fatal) throw seen.fatal;
  if (ending.status === 'rejected') throw ending.reason;
  if (seen.firstError !== undefined && !(await connection.isIntact())) {
    throw new Error(
      'The handler returned, but an SQL error had already rolled back its transaction. ' +
        'To carry on after an error, roll back to a savepoint.',
      { cause: seen.firstError },
    );
  }
  return ending.value;
}
