import { randomUUID } from 'node:crypto';
import { Option, type Command } from 'commander';
import { checkSignalId } from '../../api/options.js';
import type { SignalResult } from '../../api/types.js';
import { revive } from '../../console/json/revive.js';
import { present } from '../../errors.js';
import type { Service } from '../../rpc/service.js';
import { changeRun, moduleOption, sendChange, statusLine, type ChangeFlags } from '../change-run.js';
import { addCommandOnRun, type AddCommand } from '../command.js';
import { exitCodes } from '../exit-codes.js';
import { readInput } from '../input/read-input.js';

type Flags = ChangeFlags & { payload?: string; id?: string };

const MEANINGS: Record<SignalResult['status'], string> = {
  delivered: 'A step has taken the signal.',
  kept: 'The signal is kept until a step takes it.',
  unused: 'No step of the run can take the signal.',
  repeated: 'The run has had a signal with this id, and nothing has changed.',
};

export const addSignal: AddCommand = (program, { terminal, setExitCode }) => {
  addCommandOnRun(program, 'signal', "give a run's signal step its payload")
    .argument('<name>', "the signal step's name, or that of one item or round of it, as scan[1]")
    .addOption(new Option('--payload <json|@file|->', 'the payload: JSON, a file, or standard input'))
    .addOption(
      new Option('--id <id>', "the signal's own id, which a run takes once; says what became of the signal").argParser(
        checkSignalId,
      ),
    )
    .addOption(moduleOption())
    .action(async (id: string, name: string, flags: Flags, command: Command) => {
      const given = await readInput(flags.payload, '--payload');
      const send = async (service: Service, options?: { id: string | undefined }) => {
        const payload = revive(given, await service.queries.schema({ id, step: name }));
        return service.signal({ id, token: randomUUID(), name, payload, options });
      };
      if (flags.id === undefined) return changeRun(command, terminal, id, send);

      const { answer, isIdle } = await sendChange(command, (service) => send(service, { id: flags.id }));
      const { status } = present(answer, 'the status of a signal');
      if (flags.json) terminal.printJson({ id, status });
      else terminal.out.print([statusLine(status, MEANINGS[status], isIdle && status === 'kept')]);
      // A script must not take a signal that nothing will act on for a success.
      if (status === 'unused') setExitCode(exitCodes.error);
    });
};
