import type { AddCommand } from '../command.js';
import { hostWorker } from '../host.js';
import {
  concurrencyOption,
  graceOption,
  jsonOption,
  logFormatOption,
  logLevelOption,
  prefixOption,
  redisOption,
  type HostFlags,
  type JsonFlag,
} from '../options.js';
import { sitesOption } from '../site-options.js';
import { runDaemon } from '../daemon.js';
import { UsageError } from '../usage-error.js';

export const addWorker: AddCommand = (program, { terminal }) => {
  program
    .command('worker')
    .description('run the steps that a coordinator sends through Redis')
    .argument('<modules...>', 'files that export workflows')
    .addOption(redisOption())
    .addOption(prefixOption())
    .addOption(concurrencyOption())
    .addOption(graceOption())
    .addOption(sitesOption())
    .addOption(logLevelOption())
    .addOption(logFormatOption())
    .addOption(jsonOption())
    .action((modules: string[], flags: Omit<HostFlags, 'dataDir'> & JsonFlag) => {
      const { redis } = flags;
      if (redis === undefined) {
        throw new UsageError(
          'A worker needs --redis <url> or AMENDS_REDIS. With no Redis, "amends serve" runs the steps itself.',
        );
      }
      return runDaemon(terminal, {
        role: 'Worker',
        modules,
        flags,
        open: (workflows, _schedules, logger) => hostWorker(workflows, { ...flags, redis }, { logger }),
      });
    });
};
