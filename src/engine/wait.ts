import type { RunState } from '../core/state.js';
import type { EngineContext } from './context.js';
import type { Run } from './run.js';

/**
 * Resolves to the first answer that `look` gives, now or after some decision on the run, once the disk has caught up
 * with that answer. Call it inside `withRun`.
 */
export function waitFor<Answer>(
  { coordinator, store }: EngineContext,
  run: Run,
  look: (state: RunState) => Answer | undefined,
  signal?: AbortSignal,
): Promise<Answer> {
  return new Promise((resolve, reject) => {
    let unsubscribe = (): void => undefined;
    const end = () => {
      unsubscribe();
      signal?.removeEventListener('abort', onAbort);
    };
    const fail = (error: Error) => {
      end();
      reject(error);
    };
    const onAbort = () => fail(signal?.reason as Error);
    const isSettledBy = (state: RunState) => {
      try {
        const answer = look(state);
        if (answer === undefined) return false;
        end();
        store.afterSync((error) => (error ? reject(error) : resolve(answer)));
      } catch (error) {
        fail(error as Error);
      }
      return true;
    };
    if (isSettledBy(run.state)) return;
    if (coordinator.phase === 'stopped') coordinator.throwIfClosed();
    if (signal?.aborted) return onAbort();
    unsubscribe = coordinator.subscribeToRun(run.number, { decided: isSettledBy, stopped: fail });
    signal?.addEventListener('abort', onAbort);
  });
}
