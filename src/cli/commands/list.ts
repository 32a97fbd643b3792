import { InvalidArgumentError, Option, type Command } from 'commander';
import type { ListOptions } from '../../api/types.js';
import { systemClock } from '../../clock.js';
import { runStatuses } from '../../core/status.js';
import { parseDuration } from '../../time/duration.js';
import { parseMoment } from '../../time/moment.js';
import { didYouMean } from '../../values/did-you-mean.js';
import { addOptions, type AddCommand } from '../command.js';
import { jsonOption, oneOf, placeOptions, positiveInteger, type JsonFlag } from '../options.js';
import { withRuns } from '../connect.js';
import { renderRunList } from '../render/run-list.js';

export const addList: AddCommand = (program, { terminal }) => {
  const declared = program
    .command('list')
    .description('list runs, newest first')
    .addOption(oneOf(new Option('--status <status>', 'only runs with this status'), runStatuses))
    .option('--workflow <name>', 'only runs of this workflow')
    .option('--since <time>', 'only runs started from then on: an ISO instant, or how long ago, as in 2h', pastInstant)
    .option('--until <time>', 'only runs started before then', pastInstant)
    .option('--limit <n>', 'how many runs to list, up to 10000', positiveInteger, 100)
    .option('--after <id>', 'continue after this run');
  addOptions(declared, [...placeOptions(), jsonOption()]).action(
    async ({ status, workflow, since, until, limit, after, json }: ListOptions & JsonFlag, command: Command) => {
      const { runs, guess } = await withRuns(
        command,
        async (service) => {
          const found = await service.list({ status, workflow, since, until, limit, after });
          if (found.length > 0 || workflow === undefined || json) return { runs: found, guess: '' };
          // The latest runs tell the names whether or not a coordinator has the workflows loaded.
          const names = (await service.list({})).map((run) => run.workflow);
          return { runs: found, guess: didYouMean(workflow, names) };
        },
        { onlyReads: true },
      );
      const last = runs.at(-1);
      if (json) terminal.printJson(runs);
      else if (!last) terminal.note(`No runs found.${guess}`);
      else {
        terminal.out.print(renderRunList(runs, terminal.out.paint));
        if (runs.length === limit) terminal.note(`There may be more. For the next page, add --after ${last.id}`);
      }
    },
  );
};

/** An ISO instant, in UTC unless it has an offset, or a duration that counts back from now. */
function pastInstant(text: string): Date {
  try {
    if (!/^\d{4}-/.test(text)) return new Date(systemClock.now() - parseDuration(text.replace(/ ago$/, ''), 'a time'));
    const moment = parseMoment(text, undefined, 'a time');
    if (moment.kind === 'instant') return new Date(moment.at);
  } catch {
    // Their messages offer forms that make no sense here.
  }
  throw new InvalidArgumentError(
    'Give an ISO instant such as 2030-01-15T08:00:00Z, or how long ago, such as 90m or 7d.',
  );
}
