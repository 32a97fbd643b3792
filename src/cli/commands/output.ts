import type { Command } from 'commander';
import { opened } from '../../rpc/stored.js';
import { unpack, type Packed } from '../../values/encoding.js';
import { addCommandOnRun, type AddCommand } from '../command.js';
import { withRuns } from '../connect.js';
import type { JsonFlag } from '../options.js';
import { UsageError } from '../usage-error.js';

export const addOutput: AddCommand = (program, { terminal }) => {
  addCommandOnRun(program, 'output', 'wait until a step has succeeded, and print its output as JSON')
    .argument('<step>', "the step's name, as reserve or scan[1]")
    .action(async (id: string, step: string, flags: JsonFlag, command: Command) => {
      // To wait with the log open would keep out the very coordinator that could end the wait.
      const noWait = AbortSignal.abort(
        new UsageError(
          `"${step}" of run "${id}" has no output yet, and no coordinator is running to carry the run on.`,
        ),
      );
      const answer = await withRuns(
        command,
        (service, isIdle) => service.outputOf({ id, step }, isIdle ? noWait : undefined),
        { onlyReads: true },
      );
      const output = unpack(opened(answer).output as Packed);
      terminal.printJson(flags.json ? { output } : output);
    });
};
