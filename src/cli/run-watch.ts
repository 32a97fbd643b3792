import type { HistoryEntry } from '../api/types.js';
import type { RunView, Service } from '../rpc/service.js';
import { decodeView } from '../rpc/answers.js';

const settling: readonly HistoryEntry['type'][] = ['committed', 'aborted', 'undone', 'stuck'];

/** Follows one run of a coordinator in this process. `result` will not do, because it waits through `stuck`. */
export class RunWatch {
  private wake: (() => void) | undefined;

  constructor(
    private readonly id: string,
    private readonly onWaiting: (message: string) => void,
  ) {}

  /** A view costs as much as the plan is large, so only an entry that may settle the run prompts another. */
  add(entries: HistoryEntry[]): void {
    if (entries.some(({ type }) => settling.includes(type))) this.wake?.();
  }

  /** Resolves once the run has ended or is stuck. */
  async settled(service: Service): Promise<RunView> {
    for (;;) {
      const woken = new Promise<void>((resolve) => (this.wake = resolve));
      const run = decodeView(await service.view(this.id));
      if (run.result || run.status === 'stuck') return run;
      // A run that was already waiting adds nothing to its history, and would seem to hang.
      if (run.status === 'waiting' && run.reason !== undefined) this.onWaiting(`The run is waiting. ${run.reason}`);
      await woken;
    }
  }
}
