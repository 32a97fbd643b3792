import type { Command } from 'commander';
import { decodeView } from '../../rpc/answers.js';
import { addCommandOnRun, type AddCommand } from '../command.js';
import type { JsonFlag } from '../options.js';
import { withRuns } from '../connect.js';
import { renderRun } from '../render/run.js';

export const addShow: AddCommand = (program, { terminal }) => {
  addCommandOnRun(program, 'show', 'show a run as a tree, with its attempts, errors and timings').action(
    async (id: string, flags: JsonFlag, command: Command) => {
      const run = decodeView(await withRuns(command, (service) => service.view(id), { onlyReads: true }));
      if (flags.json) terminal.printJson(run);
      else terminal.out.print(renderRun(run, new Date(), terminal.out.paint));
    },
  );
};
