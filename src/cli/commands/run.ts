import { randomUUID } from 'node:crypto';
import { isAmendsError } from '../../errors.js';
import { definitionOf } from '../../plan/workflow.js';
import type { RunView } from '../../rpc/service.js';
import { addOptions, type AddCommand, type Context } from '../command.js';
import { exitCodes } from '../exit-codes.js';
import { hostBoth } from '../host.js';
import { readInput } from '../input/read-input.js';
import { loadModule, pickWorkflow } from '../load-workflows.js';
import { LogLines } from '../log-lines.js';
import {
  concurrencyOption,
  graceOption,
  idOption,
  inputOption,
  jsonOption,
  logLevelOption,
  placeOptions,
  retentionOption,
  type HostFlags,
  type JsonFlag,
  type StartFlags,
} from '../options.js';
import { Progress } from '../progress.js';
import { renderOutcome } from '../render/run.js';
import { RunWatch } from '../run-watch.js';
import { siteLimitsOption } from '../site-options.js';
import { startRun } from '../start-run.js';
import { exitCodeFor, stopSignal } from '../stop-signal.js';
import { UsageError } from '../usage-error.js';

type Flags = HostFlags & StartFlags & JsonFlag;

export const addRun: AddCommand = (program, context) => {
  const declared = program
    .command('run')
    .description('run a workflow to its end in this process, showing each step')
    .argument('<module>', 'a file that exports workflows')
    .argument('[workflow]', 'which one, by name (default: the default export, or the only one)');
  addOptions(declared, [
    inputOption(),
    idOption(),
    ...placeOptions(),
    // The folder may be that of an application which keeps its runs for longer.
    retentionOption('forever'),
    concurrencyOption(),
    graceOption(),
    siteLimitsOption(),
    logLevelOption(),
    jsonOption(),
  ]).action((path: string, name: string | undefined, flags: Flags) => run(path, name, flags, context));
};

async function run(path: string, name: string | undefined, flags: Flags, context: Context): Promise<void> {
  const { terminal, setExitCode } = context;
  const input = await readInput(flags.input);
  const module = await loadModule(path);
  const picked = pickWorkflow(module, name);
  const { name: workflow, version } = picked;
  // Known beforehand, because history arrives before `start` resolves, mixed with that of recovered runs.
  const id = flags.id ?? randomUUID();

  const stopped = stopSignal(terminal, flags.grace);
  const progress = new Progress(flags.json ? terminal.err : terminal.out, definitionOf(picked).layout);
  const watch = new RunWatch(id, terminal.note);
  const host = await hostBoth(module.workflows, flags, {
    logger: new LogLines(terminal.err, { ...flags, logFormat: 'text' }),
    failIfLocked: true,
    onHistory(runId, entries) {
      if (runId !== id) return;
      progress.add(entries);
      watch.add(entries);
    },
  }).catch(explainLock);

  let ending;
  try {
    const settled = startRun(host.service, { workflow, version, id, input }).then(() => watch.settled(host.service));
    ending = await Promise.race([settled, stopped, host.failed]);
  } finally {
    await host.close().finally(() => progress.close());
  }

  if (ending instanceof Error) throw ending;
  if (typeof ending === 'string') {
    terminal.note(`Stopped. To carry the run on from here, repeat this command with --id ${id}`);
    setExitCode(exitCodeFor(ending));
  } else report(ending, flags, context);
}

function report(run: RunView, flags: Flags, { terminal, setExitCode }: Context): void {
  const { id, result, status, reason, startedAt } = run;
  if (flags.json) terminal.printJson({ id, ...(result ?? { status, reason, startedAt }) });
  else terminal.out.print(renderOutcome(run, new Date(), terminal.out.paint));
  const keptIn = flags.log === undefined ? flags.dataDir : 'PostgreSQL';
  if (!result) terminal.note(`The run is kept in ${keptIn}. To see each attempt: amends show ${id}`);
  setExitCode(!result ? exitCodes.stuck : result.status === 'committed' ? exitCodes.ok : exitCodes.aborted);
}

function explainLock(error: unknown): never {
  if (!isAmendsError(error, 'LogLockedError')) throw error;
  throw new UsageError(`${error.message}\nTo start a run in that process, use "amends start <workflow>".`);
}
