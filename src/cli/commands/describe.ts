import type { Command } from 'commander';
import { decodeDescription } from '../../rpc/answers.js';
import { addCommandOnRun, type AddCommand } from '../command.js';
import { withRuns } from '../connect.js';
import type { JsonFlag } from '../options.js';
import { renderDescription } from '../render/run.js';

export const addDescribe: AddCommand = (program, { terminal }) => {
  addCommandOnRun(program, 'describe', "list a run's steps, each with its state, token and output").action(
    async (id: string, flags: JsonFlag, command: Command) => {
      const run = decodeDescription(await withRuns(command, (service) => service.describe(id), { onlyReads: true }));
      if (flags.json) terminal.printJson(run);
      else terminal.out.print(renderDescription(run, terminal.out.paint));
    },
  );
};
