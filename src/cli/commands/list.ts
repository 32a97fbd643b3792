import { Option, type Command } from 'commander';
import type { ListOptions } from '../../api/types.js';
import { runStatuses } from '../../core/status.js';
import { didYouMean } from '../../values/did-you-mean.js';
import { addOptions, type AddCommand } from '../command.js';
import { jsonOption, oneOf, placeOptions, positiveInteger, type JsonFlag } from '../options.js';
import { pastInstant } from '../past-instant.js';
import { withRuns } from '../reach-coordinator.js';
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
      const { runs, guess } = await withRuns(command, async (service) => {
        const found = await service.list({ status, workflow, since, until, limit, after });
        if (found.length > 0 || workflow === undefined || json) return { runs: found, guess: '' };
        // The latest runs tell the names whether or not a coordinator has the workflows loaded.
        const names = (await service.list({})).map((run) => run.workflow);
        return { runs: found, guess: didYouMean(workflow, names) };
      });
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
