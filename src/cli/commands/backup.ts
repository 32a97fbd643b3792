import { existsSync } from 'node:fs';
import { dirname } from 'node:path';
import type { Command } from 'commander';
import type { Snapshot } from '../../../storage/log.js';
import { tallied, type Tally } from '../../store/restore.js';
import { printable } from '../../values/printable.js';
import { addOptions, type AddCommand } from '../command.js';
import { jsonOption, logOptions, type JsonFlag } from '../options.js';
import { withSnapshot } from '../connect.js';
import { describeTally } from '../render/tally.js';
import { abortAtSignal, exitCodeFor, type StopSignal } from '../stop-signal.js';
import { UsageError } from '../usage-error.js';

export const addBackup: AddCommand = (program, { terminal, setExitCode }) => {
  const declared = program
    .command('backup')
    .description('write a snapshot of the log to one file, whether or not a coordinator is running')
    .argument('<file>', 'where to write it; an earlier backup there is replaced');
  addOptions(declared, [...logOptions(), jsonOption()]).action(
    async (file: string, flags: JsonFlag, command: Command) => {
      const { isBackup, writeBackup } = await import('../../../storage/backup-file.js');
      if (!existsSync(dirname(file)))
        throw new UsageError(`There is no folder ${dirname(file)} to write the backup in.`);
      if (existsSync(file) && !(await isBackup(file))) {
        throw new UsageError(`${file} exists and is not a backup, so it is left alone. Give another name.`);
      }
      // So that the part that was written is removed.
      const stopped = abortAtSignal();

      const tally: Tally = { runs: 0, unfinished: 0, hasHead: false };
      async function* whole(snapshot: Snapshot): Snapshot {
        yield* tallied(snapshot, tally);
        if (!tally.hasHead) throw new UsageError('There is nothing to back up: the log is unused or half restored.');
      }
      let bytes: number;
      try {
        bytes = await withSnapshot(command, (snapshot) => writeBackup(file, whole(snapshot), stopped));
      } catch (error) {
        if (!stopped.aborted) throw error;
        terminal.note('Stopped. No backup was written.');
        return setExitCode(exitCodeFor(stopped.reason as StopSignal));
      }
      if (flags.json) terminal.printJson({ file, runs: tally.runs, unfinished: tally.unfinished, bytes });
      else terminal.out.print([printable(`Backed up ${describeTally(tally)} to ${file}.`)]);
    },
  );
};
