import { randomUUID } from 'node:crypto';
import type { Command } from 'commander';
import { revive } from '../../console/json/revive.js';
import { changeRun, moduleOption } from '../change-run.js';
import { addCommandOnRun, addOptions, type AddCommand } from '../command.js';
import { outcomeOptions, readOutcome, type OutcomeFlags } from '../outcome-flags.js';

export const addResolve: AddCommand = (program, { terminal }) => {
  const declared = addCommandOnRun(program, 'resolve', 'state what became of a stuck step').argument(
    '<step>',
    "the stuck step's name",
  );
  const outcomes = outcomeOptions({
    done: 'it happened and has no output, or its undo or commit was done by hand',
    refused: 'it did not happen, and now never can',
  });
  addOptions(declared, [...outcomes, moduleOption()]).action(
    async (id: string, step: string, flags: OutcomeFlags, command: Command) => {
      const { output: json, refused } = await readOutcome(flags);
      await changeRun(command, terminal, id, async (service) => {
        const output = revive(json, await service.queries.schema({ id, step }));
        await service.resolve({ id, token: randomUUID(), step, output, refused });
      });
    },
  );
};
