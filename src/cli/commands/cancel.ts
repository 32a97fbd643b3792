import type { Command } from 'commander';
import { addCommandOnRun, type AddCommand } from '../command.js';
import { exitCodes } from '../exit-codes.js';
import type { JsonFlag } from '../options.js';
import { withRuns } from '../connect.js';
import { printable } from '../../values/printable.js';

export const addCancel: AddCommand = (program, { terminal, setExitCode }) => {
  addCommandOnRun(program, 'cancel', 'ask a run to abort and undo what it did').action(
    async (id: string, flags: JsonFlag, command: Command) => {
      const { status, message } = await withRuns(command, (service) => service.cancel(id));
      if (flags.json) terminal.printJson({ id, status, message });
      else terminal.out.print([`${status}: ${printable(message)}`]);
      // The run commits after all, which a script that asked for the opposite must not take for success.
      if (status === 'void') setExitCode(exitCodes.error);
    },
  );
};
