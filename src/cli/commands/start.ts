import { randomUUID } from 'node:crypto';
import { InvalidArgumentError, Option, type Command } from 'commander';
import { parseInstant } from '../../time/instant.js';
import { printable } from '../../values/printable.js';
import { addOptions, type AddCommand } from '../command.js';
import { startEach } from '../each/start-each.js';
import { readInput } from '../input/read-input.js';
import { openSource } from '../input/source.js';
import { idOption, inputOption, jsonOption, notEmpty, placeOptions } from '../options.js';
import type { JsonFlag, StartFlags } from '../options.js';
import { withCoordinator } from '../connect.js';
import { startRun } from '../start-run.js';
import { UsageError } from '../usage-error.js';

type Flags = StartFlags & JsonFlag & { each?: string; idField?: string; at?: number };

export const addStart: AddCommand = (program, context) => {
  const declared = program
    .command('start')
    .description('start a run on a running coordinator, or one for each line of a file')
    .argument('<workflow>', "the workflow's name");
  addOptions(declared, [
    inputOption(),
    idOption("the run's id; with --each, a name for the batch, which begins each id"),
    new Option('--each <file|->', 'start a run for each line of JSON; it is safe to repeat')
      .conflicts('input')
      .argParser(notEmpty),
    new Option('--id-field <name>', "with --each: the field that holds each run's id").argParser(notEmpty),
    new Option(
      '--at <time>',
      'store the run now and begin it then: an ISO instant, in UTC unless it has an offset',
    ).argParser(instant),
    ...placeOptions(),
    jsonOption(),
  ]).action(async (workflow: string, flags: Flags, command: Command) => {
    const { each, idField: field, at, json } = flags;
    if (each !== undefined) {
      // The @ is what --input takes, and so what the fingers remember.
      const source = openSource(each === '-' ? undefined : each.replace(/^@(?=.)/, ''));
      const rule = { workflow, batch: flags.id, field, at, json };
      return withCoordinator(command, (service) => startEach(service, source, rule, context));
    }
    if (field !== undefined) throw new UsageError('--id-field needs --each. For one run, give the id with --id.');
    // With an id, the request can be sent twice on its way and still start one run.
    const request = { workflow, input: await readInput(flags.input), id: flags.id ?? randomUUID(), at };
    const id = await withCoordinator(command, (service) => startRun(service, request));
    if (json) context.terminal.printJson({ id });
    else context.terminal.out.print([printable(id)]);
  });
};

function instant(text: string): number {
  try {
    return parseInstant(text, '--at');
  } catch {
    // Its message offers a Date.
    throw new InvalidArgumentError('Give an ISO instant, such as 2030-01-15T08:00:00Z.');
  }
}
