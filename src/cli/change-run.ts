import { Option, type Command } from 'commander';
import { isAmendsError } from '../errors.js';
import type { Service } from '../rpc/service.js';
import { loadModule } from './load-workflows.js';
import type { JsonFlag } from './options.js';
import { withRuns } from './connect.js';
import { printable } from '../values/printable.js';
import type { Terminal } from './terminal.js';
import { UsageError } from './usage-error.js';

// What `signal`, `complete`, `retry`, `resolve` and `undo` have in common.

export interface ChangeFlags extends JsonFlag {
  module?: string;
}

export const moduleOption = () =>
  new Option('--module <file>', "the run's workflow, to check the value with when no coordinator is running");

const WHILE_IDLE = 'No coordinator is running, so the run goes on when one next starts.';

/** Sends a change that has no answer but that it is recorded, and says so. */
export async function changeRun(
  command: Command,
  terminal: Terminal,
  id: string,
  change: (service: Service) => Promise<unknown>,
): Promise<void> {
  const { isIdle } = await sendChange(command, change);
  if (command.opts<ChangeFlags>().json) terminal.printJson({ id, status: 'recorded' });
  else terminal.out.print([`Recorded. ${isIdle ? WHILE_IDLE : `To see what follows: amends show ${printable(id)}`}`]);
}

export async function sendChange<Answer>(
  command: Command,
  change: (service: Service) => Promise<Answer>,
): Promise<{ answer: Answer; isIdle: boolean }> {
  const { module } = command.opts<ChangeFlags>();
  const workflows = module === undefined ? [] : (await loadModule(module)).workflows;
  try {
    return await withRuns(command, async (service, isIdle) => ({ answer: await change(service), isIdle }), {
      workflows,
    });
  } catch (error) {
    const takesModule = command.options.some(({ long }) => long === '--module');
    if (!takesModule || !isAmendsError(error, 'UnknownWorkflowError')) throw error;
    throw new UsageError(`${error.message}\nIf no coordinator is running, name the workflow's file with --module.`);
  }
}

export function statusLine(status: string, meaning: string, awaitsCoordinator: boolean): string {
  return `${status}: ${meaning}${awaitsCoordinator ? ` ${WHILE_IDLE}` : ''}`;
}
