import { createRequire } from 'node:module';
import { Command, CommanderError } from 'commander';
import type { Context } from './command.js';
import { addBackup } from './commands/backup.js';
import { addCancel } from './commands/cancel.js';
import { addCheck } from './commands/check.js';
import { addComplete } from './commands/complete.js';
import { addDescribe } from './commands/describe.js';
import { addDev } from './commands/dev.js';
import { addInit } from './commands/init.js';
import { addList } from './commands/list.js';
import { addOutput } from './commands/output.js';
import { addResolve } from './commands/resolve.js';
import { addRestore } from './commands/restore.js';
import { addRetry } from './commands/retry.js';
import { addRun } from './commands/run.js';
import { addServe } from './commands/serve.js';
import { addShow } from './commands/show.js';
import { addSignal } from './commands/signal.js';
import { addStart } from './commands/start.js';
import { addUndo } from './commands/undo.js';
import { addWorker } from './commands/worker.js';
import { exitCodes } from './exit-codes.js';
import { explainFailure } from './explain-failure.js';
import { chooseLog } from './options.js';
import type { Terminal } from './terminal.js';
import { UsageError } from './usage-error.js';
import { forgetEmptyVariables, mistypedVariables } from './variables.js';

const commands = [
  addInit,
  addRun,
  addCheck,
  addServe,
  addWorker,
  addDev,
  addStart,
  addList,
  addShow,
  addDescribe,
  addOutput,
  addCancel,
  addSignal,
  addComplete,
  addRetry,
  addResolve,
  addUndo,
  addBackup,
  addRestore,
];

export function createProgram(context: Context): Command {
  const { terminal } = context;
  const { version } = createRequire(import.meta.url)('amends/package.json') as { version: string };
  const program: Command = new Command('amends')
    .description('Runs sagas that commit whole or are wholly undone, through any crash.')
    .version(version)
    .addHelpText('after', '\nExit codes: 0 done or committed, 1 aborted, 2 bad usage or another error, 3 stuck.')
    .configureOutput({ outputError: (message) => terminal.note(message.replace(/^error: /, '').trimEnd()) })
    .exitOverride()
    .hook('preAction', (_program, command) => {
      if (command.getOptionValue('json') === true) terminal.reserveOutput();
      chooseLog(command);
      mistypedVariables(process.env, program).forEach(terminal.note);
    });

  for (const add of commands) add(program, context);
  for (const command of [program, ...program.commands]) {
    command.showHelpAfterError(`See amends ${command === program ? '' : `${command.name()} `}--help.`);
  }
  return program;
}

/** Carries out one command line, and resolves to its exit code. */
export async function runProgram(args: string[], terminal: Terminal): Promise<number> {
  let exitCode: number = exitCodes.ok;
  const program = createProgram({ terminal, setExitCode: (code) => (exitCode = code) });
  forgetEmptyVariables(process.env);
  try {
    refuseEarlyOption(program, args[0]);
    await program.parseAsync(args, { from: 'user' });
    return exitCode;
  } catch (error) {
    // Commander has printed its own message, or the help that was asked for.
    if (error instanceof CommanderError) return error.exitCode === 0 ? exitCodes.ok : exitCodes.error;
    terminal.note(explainFailure(error));
    return exitCodes.error;
  }
}

/** Commander would call it unknown, which sends the user looking for a slip in its spelling. */
function refuseEarlyOption(program: Command, first = ''): void {
  const [flag] = first.split('=');
  if (!program.commands.some(({ options }) => options.some(({ long }) => long === flag))) return;
  throw new UsageError(`Options follow the command, as in: amends <command> ${flag ?? ''}`);
}
