import { systemClock } from '../../clock.js';
import { isAmendsError } from '../../errors.js';
import type { Service } from '../../rpc/service.js';
import { printable } from '../../values/printable.js';
import type { Context } from '../command.js';
import { exitCodes } from '../exit-codes.js';
import { explainFailure } from '../explain-failure.js';
import { readJsonLines } from '../input/json-lines.js';
import type { Source } from '../input/source.js';
import { LiveArea } from '../live-area.js';
import type { JsonFlag } from '../options.js';
import { abortAtSignal, exitCodeFor, type StopSignal } from '../stop-signal.js';
import { startLines, type Batch, type Outcome } from './start-lines.js';
import { Tally } from './tally.js';

/** `amends start --each`: starts the lines of a source, and tells the user what became of each. */
export async function startEach(
  service: Service,
  source: Source,
  { json, ...rule }: Batch & JsonFlag,
  { terminal, setExitCode }: Context,
): Promise<void> {
  const tally = new Tally(rule, systemClock.now());
  const signal = abortAtSignal();
  // Lines of JSON that scroll past are progress enough.
  const showsBar = terminal.err.interactive && !(json && terminal.out.interactive);
  const bar = showsBar ? new LiveArea(terminal.err, () => [tally.progress(source.size)]) : undefined;
  let hasWaited = false;
  let failure: { error: unknown } | undefined;
  try {
    await startLines(service, readJsonLines(source), rule, {
      signal,
      onOutcome(outcome) {
        tally.add(outcome);
        if (json) terminal.printJson(asData(outcome));
        if (outcome.status === 'refused') {
          terminal.note(printable(`${source.name}, line ${outcome.line}: ${outcome.reason}`));
        }
      },
      onOverload() {
        if (!hasWaited) terminal.note('The coordinator is at its limit of unfinished runs. Waiting for some to end.');
        hasWaited = true;
      },
    });
  } catch (error) {
    failure = { error };
  }
  bar?.close();

  if (!json && !(failure && tally.isEmpty)) terminal.out.print(tally.summary().map(printable));
  tally.warnings().forEach(terminal.note);
  if (!failure) {
    setExitCode(tally.isClean ? exitCodes.ok : exitCodes.error);
    return;
  }
  if (!signal.aborted) {
    if (!leavesDoubt(failure.error) && tally.isEmpty) throw failure.error;
    terminal.note(explainFailure(failure.error));
  }
  terminal.note('Stopped before the end. Repeat the same command: it starts only the runs that are missing.');
  setExitCode(signal.aborted ? exitCodeFor(signal.reason as StopSignal) : exitCodes.error);
}

function leavesDoubt(error: unknown): boolean {
  return isAmendsError(error, 'UnavailableError') || isAmendsError(error, 'ClosedError');
}

function asData(outcome: Outcome): object {
  const { line, status } = outcome;
  if (status === 'refused') return { line, status, reason: outcome.reason };
  return { line, status, id: outcome.id, ...(status === 'existing' && { startedAt: outcome.startedAt }) };
}
