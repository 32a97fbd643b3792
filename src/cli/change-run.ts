import { Option, type Command } from 'commander';
import { isAmendsError } from '../errors.js';
import type { Service } from '../rpc/service.js';
import { loadModule } from './load-workflows.js';
import type { JsonFlag } from './options.js';
import { withRuns } from './connect.js';
import { printable } from '../values/printable.js';
import type { Terminal } from './terminal.js';
import { UsageError } from './usage-error.js';

// What `signal`, `retry`, `resolve` and `undo` have in common.

export interface ChangeFlags extends JsonFlag {
  module?: string;
}

export const moduleOption = () =>
  new Option('--module <file>', "the run's workflow, to check the value with when no coordinator is running");

export async function changeRun(
  command: Command,
  terminal: Terminal,
  id: string,
  change: (service: Service) => Promise<void>,
): Promise<void> {
  const { json, module } = command.opts<ChangeFlags>();
  const workflows = module === undefined ? [] : (await loadModule(module)).workflows;
  let isIdle;
  try {
    isIdle = await withRuns(command, (service, idle) => change(service).then(() => idle), { workflows });
  } catch (error) {
    const takesModule = command.options.some(({ long }) => long === '--module');
    if (!takesModule || !isAmendsError(error, 'UnknownWorkflowError')) throw error;
    throw new UsageError(`${error.message}\nIf no coordinator is running, name the workflow's file with --module.`);
  }
  if (json) terminal.printJson({ id, status: 'recorded' });
  else if (isIdle)
    terminal.out.print(['Recorded. No coordinator is running, so the run goes on when one next starts.']);
  else terminal.out.print([`Recorded. To see what follows: amends show ${printable(id)}`]);
}
