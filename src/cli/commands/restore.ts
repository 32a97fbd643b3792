import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import { isVacant, restore, tallied, type Tally } from '../../store/restore.js';
import { openLog } from '../../runtime/log-place.js';
import { uniqueName } from '../../unique.js';
import { printable } from '../../values/printable.js';
import { addOptions, type AddCommand } from '../command.js';
import { jsonOption, logOptions, logPlaceOf, type JsonFlag } from '../options.js';
import { describeTally } from '../render/tally.js';
import { UsageError } from '../usage-error.js';

export const addRestore: AddCommand = (program, { terminal }) => {
  const declared = program
    .command('restore')
    .description('load a backup into a new data folder, or a new log in PostgreSQL')
    .argument('<file>', 'a file that "amends backup" wrote');
  addOptions(declared, [...logOptions(), jsonOption()]).action(
    async (file: string, flags: JsonFlag, command: Command) => {
      const { withBackup } = await import('../../../storage/backup-file.js');
      if (!existsSync(file)) throw new UsageError(`There is no file ${file}.`);
      const place = logPlaceOf(command.opts());
      const [where, instead] =
        'url' in place ? [`the log "${place.name}"`, 'database or --prefix'] : [place.dataDir, '--data-dir'];

      const tally: Tally = { runs: 0, unfinished: 0, hasHead: false };
      await withBackup(file, async (snapshot) => {
        const log = await openLog(place);
        try {
          if (!(await isVacant(log))) {
            throw new UsageError(`Nothing was restored, because ${where} is not empty. Give another ${instead}.`);
          }
          await restore(log, tallied(snapshot, tally), uniqueName());
        } finally {
          await log.close();
        }
      });
      if (flags.json) terminal.printJson({ file, runs: tally.runs, unfinished: tally.unfinished });
      else terminal.out.print([printable(`Restored ${describeTally(tally)} to ${where}.`)]);
    },
  );
};
