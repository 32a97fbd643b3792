import { addOptions, type AddCommand } from './command.js';
import { runDaemon } from './daemon.js';
import { hostCoordinator } from './host.js';
import { httpOptions, type HttpFlags } from './http-options.js';
import {
  concurrencyOption,
  graceOption,
  jsonOption,
  logFormatOption,
  logLevelOption,
  maxUnfinishedBytesOption,
  maxUnfinishedOption,
  placeOptions,
  retentionOption,
  type HostFlags,
  type JsonFlag,
} from './options.js';
import { siteLimitsOption } from './site-options.js';

interface CoordinatorCommand {
  name: string;
  description: string;
  role: string;
  host: typeof hostCoordinator;
}

const options = () => [
  ...placeOptions(),
  retentionOption(),
  concurrencyOption(),
  graceOption(),
  maxUnfinishedOption(),
  maxUnfinishedBytesOption(),
  siteLimitsOption(),
  ...httpOptions(),
  logLevelOption(),
  logFormatOption(),
  jsonOption(),
];

/** `serve` and `dev`, which differ only in what they host. */
export function coordinatorCommand({ name, description, role, host }: CoordinatorCommand): AddCommand {
  return (program, { terminal }) => {
    const command = program
      .command(name)
      .description(description)
      .argument('<modules...>', 'files that export workflows and schedules');
    addOptions(command, options()).action((modules: string[], flags: HostFlags & HttpFlags & JsonFlag) => {
      // A variable is often shared with the workers, so only a flag shows a mistake.
      const unused = host === hostCoordinator && flags.redis !== undefined ? ['concurrency', 'grace'] : [];
      for (const flag of unused.filter((option) => command.getOptionValueSource(option) === 'cli')) {
        terminal.note(
          `--${flag} is ignored, since with Redis "amends ${name}" runs no handlers. Give it to "amends worker".`,
        );
      }
      return runDaemon(terminal, {
        role,
        ticks: true,
        modules,
        flags,
        open: (workflows, schedules, logger, signal) => host(workflows, { ...flags, schedules, signal }, { logger }),
      });
    });
  };
}
