import { randomUUID } from 'node:crypto';
import { Option, type Command } from 'commander';
import { revive } from '../../console/json/revive.js';
import { changeRun, moduleOption, type ChangeFlags } from '../change-run.js';
import { addCommandOnRun, type AddCommand } from '../command.js';
import { readInput } from '../input/read-input.js';
import { notEmpty } from '../options.js';
import { UsageError } from '../usage-error.js';

type Flags = ChangeFlags & { output?: string; done?: true; refused?: string };

export const addResolve: AddCommand = (program, { terminal }) => {
  addCommandOnRun(program, 'resolve', 'state what became of a stuck step')
    .argument('<step>', "the stuck step's name")
    .addOption(new Option('--output <json|@file|->', 'it happened, with this output'))
    .addOption(new Option('--done', 'it happened and has no output, or its undo or commit was done by hand'))
    .addOption(new Option('--refused <reason>', 'it did not happen, and now never can').argParser(notEmpty))
    .addOption(moduleOption())
    .action(async (id: string, step: string, { output: given, done, refused }: Flags, command: Command) => {
      if ([given, done, refused].filter((flag) => flag !== undefined).length !== 1) {
        throw new UsageError('Say what became of the step with one of --output, --done and --refused.');
      }
      const json = await readInput(given, '--output');
      await changeRun(command, terminal, id, async (service) => {
        const output = revive(json, await service.queries.schema({ id, step }));
        await service.resolve({ id, token: randomUUID(), step, output, refused });
      });
    });
};
