import { randomUUID } from 'node:crypto';
import { Option, type Command } from 'commander';
import { revive } from '../../console/json/revive.js';
import { addCommandOnRun, type AddCommand } from '../command.js';
import { readInput } from '../input/read-input.js';
import { changeRun, moduleOption, type ChangeFlags } from '../change-run.js';

export const addSignal: AddCommand = (program, { terminal }) => {
  addCommandOnRun(program, 'signal', "give a run's signal step its payload")
    .argument('<name>', "the signal step's name")
    .addOption(new Option('--payload <json|@file|->', 'the payload: JSON, a file, or standard input'))
    .addOption(moduleOption())
    .action(async (id: string, name: string, flags: ChangeFlags & { payload?: string }, command: Command) => {
      const given = await readInput(flags.payload, '--payload');
      await changeRun(command, terminal, id, async (service) => {
        const payload = revive(given, await service.queries.schema({ id, step: name }));
        await service.signal({ id, token: randomUUID(), name, payload });
      });
    });
};
