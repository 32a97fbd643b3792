import type { Command } from 'commander';
import type { CompleteResult } from '../../api/types.js';
import { checkToken } from '../../plan/pending.js';
import { clip } from '../../values/error-info.js';
import { moduleOption, sendChange, statusLine } from '../change-run.js';
import { addOptions, type AddCommand } from '../command.js';
import { jsonOption, placeOptions, type JsonFlag } from '../options.js';
import { outcomeOptions, readOutcome, type OutcomeFlags } from '../outcome-flags.js';

const MEANINGS: Record<CompleteResult['status'], string> = {
  applied: 'The step has taken the outcome.',
  kept: 'No step has this token yet. The outcome is applied if one gets it within 24 hours.',
  repeated: 'That verdict was known already, and nothing has changed.',
};

export const addComplete: AddCommand = (program, { terminal }) => {
  const declared = program
    .command('complete')
    .description('give the outcome that a pending step awaits')
    .argument('<token>', 'what its handler gave to pending()');
  const outcomes = outcomeOptions({ done: 'it happened and has no output', refused: 'it did not happen' });
  addOptions(declared, [...placeOptions(), jsonOption(), ...outcomes, moduleOption()]).action(
    async (token: string, flags: OutcomeFlags & JsonFlag, command: Command) => {
      checkToken(token, 'The token');
      const { output, refused } = await readOutcome(flags);
      const said = refused === undefined ? { output, isJson: true as const } : { refused: clip(refused) };
      const { answer, isIdle } = await sendChange(command, (service) => service.complete({ token, ...said }));
      const { status } = answer;
      if (flags.json) terminal.printJson({ status });
      else terminal.out.print([statusLine(status, MEANINGS[status], isIdle && status === 'applied')]);
    },
  );
};
